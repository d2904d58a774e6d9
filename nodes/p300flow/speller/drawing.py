"""Draws scenes. Each text is rendered once, so that a flash costs little more than copying."""

import math
from functools import lru_cache
from itertools import combinations

import pygame

from p300flow.speller.head import place_on_head
from p300flow.speller.scenes import Briefing, Grid, Scene
from p300flow.speller.settings import Settings

# Shares of the window's height.
MESSAGE_HEIGHT, NOTE_HEIGHT, MARGIN = 0.2, 0.055, 0.025
GOOD, FAULTY = "#2e9e6b", "#e0662b"
STATES = {"flat": "no signal", "railed": "no contact", "mains": "mains hum", "noisy": "noisy"}


class Painter:
    def __init__(self, surface: pygame.Surface, settings: Settings) -> None:
        self._surface, self._settings = surface, settings
        self._height = surface.get_height()
        self._page = surface.get_rect().inflate(-2 * MARGIN * self._height, -2 * MARGIN * self._height)
        self._font, self._fitted = lru_cache(64)(self._load_font), lru_cache(512)(self._fit)

    def draw(self, scene: Scene) -> None:
        self._surface.fill(self._settings.background)
        if isinstance(scene, Grid):
            self._draw_grid(scene)
        else:
            self._draw_briefing(scene)

    def _draw_grid(self, grid: Grid) -> None:
        settings, page, area = self._settings, grid.page, self._page.copy()
        self._draw_message(grid.message, self._cut(area, MESSAGE_HEIGHT))
        self._write(grid.note, self._cut(area, NOTE_HEIGHT), 0.045, settings.accent)
        width, height = area.width // page.columns, area.height * page.columns // len(page.labels)
        for cell, label in enumerate(page.labels):
            row, column = divmod(cell, page.columns)
            box = pygame.Rect(area.left + column * width, area.top + row * height, width, height).inflate(-8, -8)
            colour = settings.lit if cell in grid.lit else settings.accent if cell == grid.marked else settings.dim
            # A frame makes a full stop's flash as plain as a word's.
            if cell == grid.marked or (cell in grid.lit and label):
                pygame.draw.rect(self._surface, colour, box, max(2, self._height // 240), self._height // 60)
            size = round(self._height * settings.size * (0.1 if len(label) == 1 else 0.06))
            image = self._fitted(label, box.width - 12, box.height, size, colour, True)
            self._surface.blit(image, image.get_rect(center=box.center))

    def _draw_message(self, message: str, box: pygame.Rect) -> None:
        """Its last lines, with a mark where the next letter goes."""
        size = round(box.height * min(0.52 * self._settings.size, 1.2))
        image = self._fitted(f"{message[-400:]}|", box.width, 1 << 20, size, self._settings.lit, False)
        line = self._font(size).get_linesize()
        shown = min(image.get_height(), max(1, box.height // line) * line)
        self._surface.blit(image, box, (0, image.get_height() - shown, box.width, shown))

    def _draw_briefing(self, briefing: Briefing) -> None:
        settings, area = self._settings, self._page.copy()
        if briefing.message:
            self._draw_message(briefing.message, self._cut(area, MESSAGE_HEIGHT))
        self._write(briefing.title, self._cut(area, 0.11), 0.09, settings.accent)
        if briefing.warning:
            box = pygame.Rect(area.left, area.bottom - 0.2 * self._height, area.width, 0.2 * self._height)
            pygame.draw.rect(self._surface, FAULTY, box, 3, self._height // 60)
            self._write(briefing.warning, box.inflate(-0.04 * self._height, -0.04 * self._height), 0.045, settings.lit)
            area.height -= round(0.22 * self._height)
        side = min(area.height, area.width * 2 // 5)
        self._draw_head(briefing.electrodes, pygame.Rect(area.right - side, area.top, side, side))
        area.width -= side + self._height // 30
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

    def _fit(self, text: str, width: int, height: int, size: int, colour: str, is_centred: bool) -> pygame.Surface:
        """Wrapped, and in the largest size up to that one at which it fits. A cell's words stay whole."""
        text = "".join(character for character in text if character.isprintable() or character == "\n")
        while True:
            font = self._font(size)
            font.align = pygame.FONT_CENTER if is_centred else pygame.FONT_LEFT
            image = font.render(text, True, colour, None, max(1, width))
            is_split = is_centred and any(font.size(word)[0] > width for word in text.split())
            if size <= 10 or (image.get_height() <= height and not is_split):
                return image
            size = size * 9 // 10

    def _load_font(self, size: int) -> pygame.font.Font:
        if self._settings.font:
            return pygame.font.SysFont(self._settings.font, size * 3 // 4)
        return pygame.font.Font(None, size)
