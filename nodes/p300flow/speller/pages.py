"""The grids that flash."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from p300flow.speller.settings import BACK, BACKSPACE, CLEAR, NO, PHRASES, SPACE, SPEAK, WAKE, WORD, YES, Settings

PHRASE_COLUMNS, PHRASE_ROWS = 3, 4
WAKING_SIDE = 3
# A phrase goes to the back end under a name, since it might be taken for a command.
PHRASE = "PHRASE_"


class Page(NamedTuple):
    # What the back end is told that each cell is, and what it shows. A blank cell has neither.
    symbols: list[str]
    labels: list[str]
    columns: int
    words: tuple[int, ...] = ()

    def as_rows(self) -> list[list[str]]:
        return [self.symbols[first : first + self.columns] for first in range(0, len(self.symbols), self.columns)]

    def irreversible(self) -> list[int]:
        """The cells whose selection cannot be taken back."""
        commands = ((cell, symbol) for cell, symbol in enumerate(self.symbols) if cell not in self.words)
        return [cell for cell, symbol in commands if symbol in (SPEAK, YES, NO, CLEAR) or symbol.startswith(PHRASE)]

    def lines(self) -> list[list[int]]:
        cells = list(range(len(self.symbols)))
        rows = [cells[first : first + self.columns] for first in range(0, len(cells), self.columns)]
        return [*rows, *(cells[first :: self.columns] for first in range(self.columns))]


def main_page(settings: Settings, words: Sequence[str]) -> Page:
    cells, offered = [cell for row in settings.rows for cell in row], iter(words)
    symbols = [next(offered, "") if cell == WORD else cell for cell in cells]
    labels = [symbol if cell == WORD else settings.label(cell) for cell, symbol in zip(cells, symbols, strict=True)]
    return Page(
        symbols, labels, len(settings.rows[0]), tuple(place for place, cell in enumerate(cells) if cell == WORD)
    )


def numbers_page(settings: Settings) -> Page:
    symbols = [*"1234567890.:+", SPACE, BACKSPACE, BACK]
    return Page(symbols, list(map(settings.label, symbols)), 4)


def phrases_page(settings: Settings, phrases: Sequence[str], number: int) -> Page:
    """Where they do not all fit, the cell PHRASES turns the page."""
    n_cells = PHRASE_COLUMNS * PHRASE_ROWS
    commands = [BACK] if len(phrases) < n_cells else [PHRASES, BACK]
    size = n_cells - len(commands)
    first = size * (number % max(1, math.ceil(len(phrases) / size)))
    shown = range(first, min(first + size, len(phrases)))
    blanks = [""] * (size - len(shown))
    symbols = [*(f"{PHRASE}{place}" for place in shown), *blanks, *commands]
    return Page(
        symbols, [*(phrases[place] for place in shown), *blanks, *map(settings.label, commands)], PHRASE_COLUMNS
    )


def waking_page(settings: Settings, cell: int) -> Page:
    cells = range(WAKING_SIDE**2)
    labels = [settings.label(WAKE) if place == cell else "\N{BULLET}" for place in cells]
    return Page([WAKE if place == cell else f"DOT_{place}" for place in cells], labels, WAKING_SIDE)
