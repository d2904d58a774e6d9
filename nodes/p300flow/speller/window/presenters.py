"""The two ways to show a page's choices: all at once as a grid, or one at a time in the middle."""

from random import Random
from typing import Protocol

import pygame

from p300flow.speller.window.lettering import Lettering
from p300flow.speller.window.pages import PHRASE, Page
from p300flow.speller.window.scenes import Grid
from p300flow.speller.window.settings import CALL, NO, SPEAK, WAKE, YES, Settings

# What is wanted must be rare to draw a response. So fewer choices than this are mixed with fillers, which mean nothing.
LEAST_ITEMS = 8
FILLERS = ("###", "%%%", "&&&", "===", "+++", "///", "@@@")
# A page of up to this many choices is listed before they are shown, and otherwise its words or phrases. So is
# this much of the message.
MOST_LISTED, MOST_RECALLED = 12, 16


class Presenter(Protocol):
    def repetition(self, page: Page) -> list[list[int]]:
        """The flashes that light each choice, to be shuffled. A filler has a negative number in place of a cell."""

    def planned(self, cells: list[int]) -> list[int]:
        """What to flash when the plan asks for those cells."""

    def calibration_page(self, page: Page, target: int, random: Random) -> tuple[Page, int]:
        """What to show while the person attends to that cell, and which cell it is there."""

    def draw(self, surface: pygame.Surface, lettering: Lettering, scene: Grid, area: pygame.Rect) -> None: ...


def presenter_for(settings: Settings) -> Presenter:
    return OneAtATime(settings) if settings.one_at_a_time else AllAtOnce(settings)


class AllAtOnce:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def repetition(self, page: Page) -> list[list[int]]:
        is_resting = WAKE in page.symbols
        return [[cell] for cell in range(len(page.symbols))] if is_resting else page.lines()

    def planned(self, cells: list[int]) -> list[int]:
        return cells

    def calibration_page(self, page: Page, target: int, random: Random) -> tuple[Page, int]:
        return page, target

    def draw(self, surface: pygame.Surface, lettering: Lettering, scene: Grid, area: pygame.Rect) -> None:
        settings, page, unit = self._settings, scene.page, surface.get_height()
        width, height = area.width // page.columns, area.height * page.columns // len(page.labels)
        for cell, label in enumerate(page.labels):
            row, column = divmod(cell, page.columns)
            box = pygame.Rect(area.left + column * width, area.top + row * height, width, height).inflate(-8, -8)
            colour = settings.lit if cell in scene.lit else settings.accent if cell == scene.marked else settings.dim
            # What is heard at once stands on a plate, so that it is not taken for a predicted word.
            # At rest a plate would draw the gaze.
            if page.symbols[cell] in (SPEAK, YES, NO, CALL) and cell not in page.words and WAKE not in page.symbols:
                plate = pygame.Color(settings.background).lerp(settings.dim, 0.3)
                pygame.draw.rect(surface, plate, box, 0, min(box.size) // 2)
                pygame.draw.rect(surface, colour, box, 2, min(box.size) // 2)
            # A frame makes a full stop's flash as plain as a word's.
            if cell == scene.marked or (cell in scene.lit and label):
                pygame.draw.rect(surface, colour, box, max(2, unit // 240), unit // 60)
            size = round(unit * settings.size * (0.1 if len(label) == 1 else 0.06))
            # A phrase that is too long even at the smallest size must not flash over its neighbours.
            surface.set_clip(box)
            lettering.draw_centred(surface, label, box.inflate(-12, 0), size, colour)
            surface.set_clip(None)


class OneAtATime:
    """Rapid serial visual presentation (RSVP), which needs no movement of the eyes.

    Every item has the same frame and colour, since one that stood out would draw a response unasked.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def repetition(self, page: Page) -> list[list[int]]:
        choices = page.choices()
        return [[item] for item in (*choices, *range(len(choices) - LEAST_ITEMS, 0))]

    def planned(self, cells: list[int]) -> list[int]:
        return cells[:1] or [-1]

    def calibration_page(self, page: Page, target: int, random: Random) -> tuple[Page, int]:
        others = [cell for cell in page.choices() if cell != target]
        cells = sorted([target, *random.sample(others, min(len(others), LEAST_ITEMS - 1))])
        part = Page([page.symbols[cell] for cell in cells], [page.labels[cell] for cell in cells], len(cells))
        return part, cells.index(target)

    def draw(self, surface: pygame.Surface, lettering: Lettering, scene: Grid, area: pygame.Rect) -> None:
        settings, page, unit = self._settings, scene.page, surface.get_height()
        frame = pygame.Rect(0, 0, min(area.width, unit), area.height - unit // 30)
        frame.center = area.center
        pygame.draw.rect(surface, settings.dim, frame, max(2, unit // 240), unit // 30)
        if scene.lit or scene.marked is not None:
            item = min(scene.lit) if scene.lit else scene.marked or 0
            text = (item >= 0 and page.labels[item]) or FILLERS[item % len(FILLERS)]
            colour, share = settings.lit if scene.lit else settings.accent, 0.5 if len(text) == 1 else 0.25
        else:
            text, colour, share = "" if scene.is_flashing else _preview(scene), settings.dim, 0.1
        box = frame.inflate(-unit // 20, -unit // 20)
        lettering.draw_centred(surface, text, box, round(unit * settings.size * share), colour)


def _preview(scene: Grid) -> str:
    """What the person needs to make up their mind, where they can see it."""
    choices = scene.page.choices()
    changing = [cell for cell in choices if cell in scene.page.words or scene.page.symbols[cell].startswith(PHRASE)]
    listed = choices if len(choices) <= MOST_LISTED else changing
    recalled = f"{'...' * (len(scene.message) > MOST_RECALLED)}{scene.message[-MOST_RECALLED:]}|"
    return "\n".join([recalled] * bool(scene.message) + [scene.page.labels[cell] for cell in listed])
