"""Predicts a character from the two before it, which serves names and other words that no list has."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.text.words import END

# Unless a constant gives another reason, it is a guess.
CONTEXT = 2


class CharacterModel:
    def __init__(self, words: Iterable[str]) -> None:
        self._following: dict[str, Counter[str]] = defaultdict(Counter)
        grams = Counter(
            padded[place - CONTEXT : place + 1]
            for padded in (END * CONTEXT + word + END for word in words)
            for place in range(CONTEXT, len(padded))
        )
        for gram, count in grams.items():
            for start in range(CONTEXT + 1):
                self._following[gram[start:-1]][gram[-1]] += count

    def predict(self, prefix: str, characters: Sequence[str]) -> Array:
        """The probability (n_characters,) of each character after the start of a word. END ends the word."""
        chances, padded = np.full(len(characters), 1 / len(characters)), END * CONTEXT + prefix
        for length in range(CONTEXT + 1):
            if seen := self._following.get(padded[len(padded) - length :]):
                # Witten-Bell: the more kinds of character a context has had, the more its shorter one counts.
                counts = np.array([seen[character] for character in characters])
                chances = (counts + len(seen) * chances) / (counts.sum() + len(seen))
        return chances

    def probability(self, prefix: str, characters: Sequence[str]) -> float:
        """That a word begins so."""
        alphabet = list(dict.fromkeys((*characters, *prefix)))
        steps = (self.predict(prefix[:place], alphabet)[alphabet.index(prefix[place])] for place in range(len(prefix)))
        return float(np.prod([*steps]))
