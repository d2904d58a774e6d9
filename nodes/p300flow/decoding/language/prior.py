"""Which cell to expect next, given what has been written."""

from collections import Counter
from collections.abc import Collection

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.decoding.language.model import Language
from p300flow.text.words import END, fold, key, kind_of
from p300flow.trials.layout import Layout

# Unless a constant gives another reason, it is a guess.

# Spread evenly over all cells, so that each stays within reach. The basic model is wrong more often.
EVEN_SHARE, EVEN_SHARE_IN_BASIC = 0.04, 0.15
# For each cell of these kinds, and for all such cells but a backspace together.
SHARES = {"backspace": 0.05, "delete word": 0.015, "punctuation": 0.01, "command": 0.01}
MOST_SHARED = 0.12
# How often a person who wants a word that is on offer takes it, and does not spell on.
TAKEN = 0.95


def symbol_prior(
    language: Language,
    text: str,
    layout: Layout,
    word_cells: Collection[int] = (),
    passed_over: Collection[str] = (),
    neural: Array | None = None,
) -> Array:
    """The probability of each cell, (n_cells,). A word takes its probability from that of its next letter."""
    symbols = layout.symbols
    kinds = [None if cell in word_cells else kind_of(symbol) for cell, symbol in enumerate(symbols)]
    typed = {
        cell: END if kind == "space" else key(fold(symbols[cell])) or symbols[cell]
        for cell, kind in enumerate(kinds)
        if kind in ("letter", "space")
    }
    expected = np.zeros(len(symbols))
    if typed:
        forecast, characters = language.forecast(text, passed_over, neural), list(dict.fromkeys(typed.values()))
        words = {fold(symbols[cell]): cell for cell in word_cells}
        of_characters, of_words = forecast.next_character(characters, list(words))
        for (word, cell), chance in zip(words.items(), TAKEN * of_words, strict=True):
            expected[cell], following = chance, (key(word) + END)[len(forecast.prefix) :][:1]
            if following in characters:
                of_characters[characters.index(following)] -= chance
        # Cells that differ only in an accent share their letter's probability as the language uses them.
        uses, totals = {cell: 1 + language.letters[language.fold(symbols[cell])] for cell in typed}, Counter[str]()
        for cell, character in typed.items():
            totals[character] += uses[cell]
        for cell, character in typed.items():
            expected[cell] = of_characters[characters.index(character)] * uses[cell] / totals[character]
    is_basic = language.unknown is None
    even = EVEN_SHARE_IN_BASIC if is_basic else EVEN_SHARE
    fixed, is_backspace = (
        np.array([SHARES.get(kind or "", 0.0) for kind in kinds]),
        np.array([kind == "backspace" for kind in kinds]),
    )
    others = np.where(is_backspace, 0.0, fixed)
    fixed = np.where(is_backspace, fixed, others * min(1.0, MOST_SHARED / (others.sum() or 1.0)))
    prior: Array = (1 - even) * expected.clip(0) + even / len(symbols) + fixed
    prior /= prior.sum()
    return prior
