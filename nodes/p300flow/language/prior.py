"""Which symbol to expect next, given what has been spelled."""

import unicodedata
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.core.errors import InputError
from p300flow.core.files import read_text
from p300flow.core.layout import SPACE_NAMES, Layout
from p300flow.language.spelling import END, LanguageModel

BACKSPACE_NAMES = ("backspace", "bs", "del", "delete", "undo", "<", "\N{ERASE TO THE LEFT}", "\N{LEFTWARDS ARROW}")
# Spread evenly over all symbols, so that each stays within reach.
EVEN_SHARE = 0.15
BACKSPACE_SHARE = 0.05
ENGLISH_WORDS = 60_000
MOST_TEXT_BYTES = 64 << 20


def load_language(language: str) -> LanguageModel:
    """`english`, or the path of a text in any language."""
    counts: Mapping[str, int]
    if language.casefold() == "english":
        from spellchecker import SpellChecker

        counts = dict(Counter(SpellChecker("en").word_frequency.dictionary).most_common(ENGLISH_WORDS))
    else:
        check_language(language)
        text = _folded(read_text(Path(language), MOST_TEXT_BYTES))
        counts = Counter(
            text.translate({ord(character): END for character in set(text) if not _is_letter(character)}).split()
        )
    if not counts:
        raise InputError(f"the language text {language} holds no words")
    return LanguageModel(counts)


def check_language(language: str) -> None:
    if language.casefold() != "english" and not Path(language).is_file():
        raise InputError(f"cannot read {language}: a language is `english`, or a file of text in that language")


def after(text: str, symbol: str) -> str:
    """The text once a symbol has been spelled. Whatever is not a letter or a backspace ends the word."""
    if symbol.casefold() in BACKSPACE_NAMES:
        return text[:-1]
    return text + (_character(symbol) or END)


def current_word(text: str) -> str:
    return text.rpartition(END)[2]


def symbol_prior(language: LanguageModel, text: str, layout: Layout) -> Array:
    """The probability of each cell, (n_cells,)."""
    characters = [_character(symbol) for symbol in layout.symbols]
    cells = [cell for cell, character in enumerate(characters) if character]
    prior = np.full(len(characters), EVEN_SHARE / len(characters))
    if cells:
        prior[cells] += (1 - EVEN_SHARE) * language.predict(current_word(text), [characters[cell] for cell in cells])
    prior += [BACKSPACE_SHARE * (symbol.casefold() in BACKSPACE_NAMES) for symbol in layout.symbols]
    prior /= prior.sum()
    return prior


def _character(symbol: str) -> str:
    """What a symbol adds to a word, END if it is a space, and otherwise nothing."""
    if symbol.casefold() in SPACE_NAMES:
        return END
    return _folded(symbol) if len(symbol) == 1 and _is_letter(symbol) else ""


def _is_letter(character: str) -> bool:
    return unicodedata.category(character)[0] in "LM"


def _folded(text: str) -> str:
    return unicodedata.normalize("NFC", text.lower())
