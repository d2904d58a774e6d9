"""Predicts the next character from the words that the current one could become."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from p300flow.algorithms.arrays import Array

END = " "
# The weight of known words. The rest goes by the last two characters, which serves names and new words.
KNOWN_WORDS = 0.85
CONTEXT = 2
CONTEXT_WORDS = 10_000


class LanguageModel:
    def __init__(self, counts: Mapping[str, float]) -> None:
        self._words = sorted(word + END for word in counts)
        self._counts = np.array([counts[word[:-1]] for word in self._words], dtype=np.float64)
        self._cumulative = np.concatenate(([0], np.cumsum(self._counts)))
        self._following: dict[str, Counter[str]] = defaultdict(Counter)
        for index in np.argsort(-self._counts, kind="stable")[:CONTEXT_WORDS]:
            padded = END * CONTEXT + self._words[index]
            for place in range(CONTEXT, len(padded)):
                for length in range(CONTEXT + 1):
                    self._following[padded[place - length : place]][padded[place]] += 1

    def predict(self, prefix: str, characters: Sequence[str]) -> Array:
        """The probability (n_characters,) of each character after the start of a word. END ends the word."""
        by_context, padded = np.full(len(characters), 1 / len(characters)), END * CONTEXT + prefix
        for length in range(CONTEXT + 1):
            if seen := self._following.get(padded[len(padded) - length :]):
                # Witten-Bell: the more kinds of character a context has had, the more its shorter one counts.
                counts = np.array([seen[character] for character in characters])
                by_context = (counts + len(seen) * by_context) / (counts.sum() + len(seen))
        by_word = np.array([self._mass(prefix + character) for character in characters])
        if not by_word.any():
            return by_context
        mixed: Array = KNOWN_WORDS * by_word / by_word.sum() + (1 - KNOWN_WORDS) * by_context
        return mixed

    def completions(self, prefix: str, most: int) -> list[str]:
        """The commonest words that start so."""
        first, after = self._span(prefix)
        best = np.argsort(-self._counts[first:after], kind="stable")[:most]
        return [self._words[first + index][:-1] for index in best]

    def _mass(self, prefix: str) -> float:
        first, after = self._span(prefix)
        return float(self._cumulative[after] - self._cumulative[first])

    def _span(self, prefix: str) -> tuple[int, int]:
        return bisect_left(self._words, prefix), bisect_left(self._words, prefix + "\U0010ffff")
