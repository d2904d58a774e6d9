"""The text that the person writes. Its latest selections are kept, since the back end may correct them."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from p300flow.speller.settings import BACKSPACE, CLEAR, DELETE_WORD, SPACE

MOST_OPEN = 50
# Stands for a letter that will be known once the back end has learnt the person's response.
UNKNOWN = "\N{MIDDLE DOT}"
# One that is still unknown after this many selections stands for nothing.
SELECTIONS_TO_FILL_IN = 3
_CLOSING = ".,?!"
_BEGUN_WORD = re.compile(r"[^\s\d.,?!:+-]+$")


@dataclass
class _Selection:
    trial: int
    symbol: str
    is_word: bool


class Message:
    def __init__(self, text: str, save: Callable[[str], None]) -> None:
        self._settled, self._save = text, save
        self._selections: list[_Selection] = []
        self._cleared = ""
        self._spoken = text

    @property
    def text(self) -> str:
        return self.shown.replace(UNKNOWN, "")

    @property
    def shown(self) -> str:
        text = self._settled
        for selection in self._selections:
            text = _after(text, selection)
        return text

    @property
    def is_spoken(self) -> bool:
        return self._spoken == self.text

    def add(self, trial: int, symbol: str, *, is_word: bool = False) -> None:
        """A backspace straight after CLEAR brings the text back, since any selection may be a wrong one."""
        if symbol == CLEAR and not is_word:
            self._cleared, self._settled, self._selections = self.text or self._cleared, "", []
        elif symbol == BACKSPACE and self._cleared and not self.shown:
            self._settled, self._cleared, self._selections = self._cleared, "", []
        else:
            self._selections.append(_Selection(trial, symbol, is_word))
        if all(kept.symbol != UNKNOWN for kept in self._selections[-SELECTIONS_TO_FILL_IN:]):
            self._selections = [kept for kept in self._selections if kept.symbol != UNKNOWN]
        if len(self._selections) > MOST_OPEN:
            self._settled = _after(self._settled, self._selections.pop(0)).replace(UNKNOWN, "")
        self._save(self.text)

    def correct(self, trial: int, symbol: str, *, is_word: bool) -> None:
        """A trial that typed nothing is not corrected, since the person has tried again."""
        if symbol and (is_word or is_typed(symbol)):
            for selection in self._selections:
                if selection.trial == trial:
                    selection.symbol, selection.is_word = symbol, is_word
                    self._save(self.text)

    def to_speak(self) -> str:
        """What has been added since it was last spoken, or else the last sentence again."""
        text = self.text
        # A word that was spoken half written is spoken again whole.
        is_cut = text[len(self._spoken) :][:1].isalpha()
        new, self._spoken = text.removeprefix(_BEGUN_WORD.sub("", self._spoken) if is_cut else self._spoken), text
        return new.strip() if re.search(r"\w", new) else re.split(r"(?<=[.?!])\s+", text.strip())[-1]


def is_typed(symbol: str) -> bool:
    return len(symbol) == 1 or symbol in (SPACE, BACKSPACE, DELETE_WORD)


def _after(text: str, selection: _Selection) -> str:
    symbol = selection.symbol
    if selection.is_word:
        return _BEGUN_WORD.sub("", text) + symbol.upper() + " "
    if symbol == BACKSPACE:
        return text[:-1]
    if symbol == DELETE_WORD:
        return text.rstrip().removesuffix(text.split()[-1]) if text.strip() else ""
    if symbol in _CLOSING and not text[-1:].isdigit():
        return f"{text.rstrip()}{symbol} "
    return text + (" " if symbol == SPACE else symbol)
