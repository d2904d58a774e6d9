"""The grids that flash."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from p300flow.speller.window.settings import (
    AGAIN,
    BACK,
    CALL,
    CLEAR,
    NO,
    PHRASES,
    RESTORE,
    SPEAK,
    UNDO,
    WAKE,
    WORD,
    YES,
    Settings,
)
from p300flow.text.editor import BACKSPACE, DELETE_WORD, SPACE, Action, ActionKind
from p300flow.text.words import as_on_grid, fold

PHRASE_COLUMNS, PHRASE_ROWS = 4, 5
# What a person must be able to choose on any page, in the order of its importance.
ALWAYS = (CALL, UNDO, NO, YES)
WAKING_SIDE = 3
WAKING_PLACES = WAKING_SIDE**2 - 1
# A phrase goes to the back end under a name, since it might be taken for a command.
PHRASE = "PHRASE_"
_ACTIONS: dict[str, ActionKind] = {
    SPEAK: "speak",
    CLEAR: "clear",
    UNDO: "undo",
    CALL: "call",
    RESTORE: "restore",
    AGAIN: "again",
}


class Page(NamedTuple):
    # What the back end is told that each cell is, and what it shows. A blank cell has neither.
    symbols: list[str]
    labels: list[str]
    columns: int
    words: tuple[int, ...] = ()
    is_numbers: bool = False

    def as_rows(self) -> list[list[str]]:
        return [self.symbols[first : first + self.columns] for first in range(0, len(self.symbols), self.columns)]

    def choices(self) -> list[int]:
        """The cells that are not blank."""
        return [cell for cell, symbol in enumerate(self.symbols) if symbol]

    def action(self, cell: int, trial: int, settings: Settings) -> Action | None:
        """What choosing that cell asks of the editor, if anything."""
        symbol = self.symbols[cell]
        if cell in self.words:
            return Action("word", as_on_grid(symbol, settings.symbols), trial) if symbol else None
        if len(symbol) == 1 or symbol in (SPACE, BACKSPACE, DELETE_WORD):
            return Action("digit" if self.is_numbers else "key", symbol, trial)
        if symbol in (YES, NO) or symbol.startswith(PHRASE):
            return Action("say", self.labels[cell], trial)
        return Action(_ACTIONS[symbol], "", trial) if symbol in _ACTIONS else None

    def irreversible(self, *, would_retract: bool) -> list[int]:
        """The cells whose selection cannot be taken back. Undo is one of them if it would speak."""
        named = (SPEAK, AGAIN, YES, NO, CLEAR, RESTORE, CALL, *[UNDO] * would_retract)
        commands = ((cell, symbol) for cell, symbol in enumerate(self.symbols) if cell not in self.words)
        return [cell for cell, symbol in commands if symbol in named or symbol.startswith(PHRASE)]

    def lines(self) -> list[list[int]]:
        cells = list(range(len(self.symbols)))
        rows = [cells[first : first + self.columns] for first in range(0, len(cells), self.columns)]
        return [*rows, *(cells[first :: self.columns] for first in range(self.columns))]


def main_page(settings: Settings, words: Sequence[str]) -> Page:
    rows = _with_call(settings)
    cells = [cell for row in rows for cell in row]
    # With no place to tell them apart by, the word "no" would be taken for the cell No, which speaks at once.
    alike = {fold(settings.label(cell)) for cell in cells} if settings.one_at_a_time else set()
    offered = (word for word in words if fold(word) not in alike)
    symbols = [next(offered, "") if cell == WORD else cell for cell in cells]
    labels = [symbol if cell == WORD else settings.label(cell) for cell, symbol in zip(cells, symbols, strict=True)]
    return Page(symbols, labels, len(rows[0]), tuple(place for place, cell in enumerate(cells) if cell == WORD))


def _with_call(settings: Settings) -> list[list[str]]:
    """The grid's rows. If they lack Call, one more row has it, and whatever else of ALWAYS is lacking and fits."""
    rows, lacking = settings.rows, [cell for cell in ALWAYS if cell not in settings.symbols]
    if CALL not in lacking:
        return rows
    if settings.one_at_a_time:
        return [[*rows[0], CALL]]
    return [*rows, [*lacking, *[""] * len(rows[0])][: len(rows[0])][::-1]]


def numbers_page(settings: Settings) -> Page:
    symbols = [*"1234567890.:+", SPACE, BACKSPACE, BACK, *reversed(ALWAYS)]
    return Page(symbols, list(map(settings.label, symbols)), 5, is_numbers=True)


def phrases_page(settings: Settings, phrases: Sequence[str], number: int) -> Page:
    """Where they do not all fit, the cell PHRASES turns the page."""
    n_cells = PHRASE_COLUMNS * PHRASE_ROWS
    commands = [AGAIN, RESTORE, BACK, *reversed(ALWAYS)]
    commands = commands if len(phrases) + len(commands) <= n_cells else [PHRASES, *commands]
    size = n_cells - len(commands)
    first = size * (number % max(1, math.ceil(len(phrases) / size)))
    shown = range(first, min(first + size, len(phrases)))
    blanks = [""] * (size - len(shown))
    symbols = [*(f"{PHRASE}{place}" for place in shown), *blanks, *commands]
    return Page(
        symbols, [*(phrases[place] for place in shown), *blanks, *map(settings.label, commands)], PHRASE_COLUMNS
    )


def waking_page(settings: Settings, cell: int) -> Page:
    """cell: where Wake is, of WAKING_PLACES. Call is always last."""
    if settings.one_at_a_time:
        # Among dots, Wake would be the odd one out, and draw a response from a person who rests.
        return Page([WAKE, CALL], [settings.label(WAKE), settings.label(CALL)], 2)
    symbols = [*(WAKE if place == cell else f"DOT_{place}" for place in range(WAKING_PLACES)), CALL]
    labels = [settings.label(symbol) if symbol in (WAKE, CALL) else "\N{BULLET}" for symbol in symbols]
    return Page(symbols, labels, WAKING_SIDE)
