"""Draws scenes. Each text is rendered once, so that a flash costs little more than copying."""

import math
from itertools import combinations

import pygame

from p300flow.speller.window.head import place_on_head
from p300flow.speller.window.lettering import Lettering
from p300flow.speller.window.presenters import presenter_for
from p300flow.speller.window.scenes import Briefing, Dark, Grid, Overlay, Scene
from p300flow.speller.window.settings import Settings

# Shares of the window's height.
SAID_HEIGHT, MESSAGE_HEIGHT, NOTE_HEIGHT, MARGIN = 0.09, 0.15, 0.05, 0.02
GOOD, FAULTY = "#2e9e6b", "#e0662b"
STATES = {"flat": "no signal", "railed": "no contact", "mains": "mains hum", "noisy": "noisy"}
CALLING = "CALLING FOR HELP\nCarer: press Enter"
# Earlier utterances are shown too, as far as they fit in this many characters beside the last.
MOST_EARLIER = 110


class Painter:
    def __init__(self, surface: pygame.Surface, settings: Settings) -> None:
        self._surface, self._settings = surface, settings
        self._height = surface.get_height()
        self._page = surface.get_rect().inflate(-2 * MARGIN * self._height, -2 * MARGIN * self._height)
        self.lettering = Lettering(settings.font)
        self._presenter = presenter_for(settings)
        self._fitted = self.lettering.fitted

    def draw(self, scene: Scene, overlay: Overlay = Overlay()) -> None:  # noqa: B008 (it cannot change)
        self._surface.fill("#000000" if isinstance(scene, Dark) else self._settings.background)
        area = self._page.copy()
        if not isinstance(scene, Briefing) or scene.message or overlay.said or overlay.is_calling:
            self._draw_said(
                overlay._replace(said=()) if isinstance(scene, Dark) else overlay, self._cut(area, SAID_HEIGHT)
            )
        if isinstance(scene, Grid):
            self._draw_grid(scene, overlay, area)
        elif isinstance(scene, Briefing):
            self._draw_briefing(scene, overlay, area)

    def _draw_said(self, overlay: Overlay, box: pygame.Rect) -> None:
        """The history, and beside it a call."""
        settings = self._settings
        if overlay.is_calling:
            pygame.draw.rect(self._surface, FAULTY, self._surface.get_rect(), self._height // 70)
            banner = pygame.Rect(box.right - box.width // 4, box.top, box.width // 4, box.height - 4)
            self._surface.fill(FAULTY, banner)
            self.lettering.draw_centred(self._surface, CALLING, banner, round(0.05 * self._height), "#000000")
            box.width -= banner.width + 12
        if not overlay.said:
            return
        *earlier, last = overlay.said
        title, colour = (
            pygame.Rect(box.topleft, (box.width // 12, box.height)),
            settings.accent if overlay.was_heard else FAULTY,
        )
        self.lettering.draw_centred(
            self._surface, "Said" if overlay.was_heard else "NOT HEARD", title, round(0.04 * self._height), colour
        )
        box.left, box.width = title.right + 8, box.width - title.width - 8
        while earlier and len(last) + sum(map(len, earlier)) > MOST_EARLIER:
            del earlier[0]
        if earlier:
            self._write("   /   ".join(earlier), self._cut(box, 0.035), 0.04, settings.dim)
        self._write(last, box, 0.07, colour)

    def _draw_grid(self, grid: Grid, overlay: Overlay, area: pygame.Rect) -> None:
        settings = self._settings
        self._draw_message(grid.message, self._cut(area, MESSAGE_HEIGHT))
        note = " ".join(filter(None, (grid.note, *overlay.alerts)))
        self._write(note, self._cut(area, NOTE_HEIGHT), 0.045, FAULTY if overlay.alerts else settings.accent)
        self._presenter.draw(self._surface, self.lettering, grid, area)

    def _draw_message(self, message: str, box: pygame.Rect) -> None:
        """All of it, since all of it would be spoken, with a mark where the next letter goes."""
        self._write(f"{message}|", box, 0.1 * self._settings.size, self._settings.lit)

    def _draw_briefing(self, briefing: Briefing, overlay: Overlay, area: pygame.Rect) -> None:
        settings = self._settings
        if briefing.message:
            self._draw_message(briefing.message, self._cut(area, MESSAGE_HEIGHT))
        self._write(briefing.title, self._cut(area, 0.09), 0.09, settings.accent)
        if briefing.warning:
            box = pygame.Rect(area.left, area.bottom - 0.15 * self._height, area.width, 0.15 * self._height)
            pygame.draw.rect(self._surface, FAULTY, box, 3, self._height // 60)
            self._write(briefing.warning, box.inflate(-0.03 * self._height, -0.03 * self._height), 0.045, settings.lit)
            area.height -= round(0.16 * self._height)
        if briefing.electrodes is not None:
            side = min(area.height, area.width * 2 // 5)
            self._draw_head(briefing.electrodes, pygame.Rect(area.right - side, area.top, side, side))
            area.width -= side + self._height // 30
        if overlay.alerts:
            self._write("\n".join(overlay.alerts), self._cut(area, 0.04 + 0.04 * len(overlay.alerts)), 0.05, FAULTY)
        self._write("\n\n".join(briefing.paragraphs), area, 0.05, settings.lit)

    def _draw_head(self, electrodes: tuple[tuple[str, str], ...], box: pygame.Rect) -> None:
        surface, settings, radius = self._surface, self._settings, 0.4 * box.width
        middle = pygame.Vector2(box.centerx, box.top + 0.45 * box.width)
        pygame.draw.circle(surface, settings.dim, middle, radius, 3)
        nose = [middle + radius * pygame.Vector2(corner) for corner in ((-0.12, -0.98), (0, -1.12), (0.12, -0.98))]
        pygame.draw.lines(surface, settings.dim, False, nose, 3)
        places = {name: place for name, _ in electrodes if (place := place_on_head(name))}
        gap = 0.8 * min((math.dist(*pair) for pair in combinations(places.values(), 2)), default=1.0)
        # Neighbours do not touch, unless their names would then be too small to read.
        dot, unplaced = radius * min(0.13, max(0.07, 0.46 * gap)), []
        for name, state in electrodes:
            if name not in places:
                unplaced.append(f"{name}: {STATES.get(state, state)}")
                continue
            centre = middle + 0.8 * radius * pygame.Vector2(places[name])
            # Shapes differ too, for those who cannot tell the colours apart.
            if state == "good":
                pygame.draw.circle(surface, GOOD, centre, dot)
            else:
                pygame.draw.rect(surface, FAULTY, pygame.Rect(centre.x - dot, centre.y - dot, 2 * dot, 2 * dot))
            label = self._fitted(name, round(2 * dot), round(2 * dot), round(1.1 * dot), "#ffffff", True)
            surface.blit(label, label.get_rect(center=centre))
        key = "Round and green is good. Square and orange is not." * (len(unplaced) < len(electrodes))
        below = pygame.Rect(box.left, middle.y + radius + 6, box.width, 0.14 * box.width)
        self._write(" ".join((key, "; ".join(unplaced))).strip(), below, 0.035, settings.lit)

    def _cut(self, area: pygame.Rect, share: float) -> pygame.Rect:
        """Take a strip off the top of an area."""
        strip = pygame.Rect(area.left, area.top, area.width, round(share * self._height))
        area.top, area.height = strip.bottom, area.height - strip.height
        return strip

    def _write(self, text: str, box: pygame.Rect, share: float, colour: str) -> None:
        self._surface.blit(self._fitted(text, box.width, box.height, round(share * self._height), colour, False), box)
