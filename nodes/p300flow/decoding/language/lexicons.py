"""Lists of words, each of which says how likely its words are after two others."""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.text.words import START, key

# Unless a constant gives another reason, it is a guess.
BASIC_WORDS = 60_000
# The reader takes 2 microseconds a word, so only the commonest are looked up in their context.
WORDS_IN_CONTEXT = 10_000
CONTEXTS_KEPT = 64
# What pocketsphinx's integer logarithms are to the base of, and what it gives a word that it lacks.
LOG_BASE, UNKNOWN = 1.0001, -(1 << 28)
# What absolute discounting takes from each count.
DISCOUNT = 0.75


class Lexicon:
    """Goes by how common each word is. Words are in the order of their keys, so those with a prefix are one span."""

    def __init__(self, counts: Mapping[str, float]) -> None:
        self.words = sorted(counts, key=key)
        self._keys = list(map(key, self.words))
        self.shares = np.array([counts[word] for word in self.words], dtype=np.float64)
        self.shares /= self.shares.sum()

    def probabilities(self, history: tuple[str, ...]) -> Array:
        """Of each word, after one or two others."""
        return self.shares

    def beginning_with(self, prefix: str) -> slice:
        return slice(bisect_left(self._keys, prefix), bisect_left(self._keys, prefix + "\U0010ffff"))

    def typed_as(self, typed: str) -> slice:
        return slice(bisect_left(self._keys, typed), bisect_right(self._keys, typed))

    def index(self, word: str) -> int | None:
        span = self.typed_as(key(word))
        return next((index for index in range(span.start, span.stop) if self.words[index] == word), None)

    def as_listed(self, word: str) -> str:
        """A word that is not in the list, as it is spelled there: `dont` is `don't`."""
        span = self.typed_as(word)
        is_other = span.stop > span.start and word not in self.words[span]
        return self.words[span.start + int(self.shares[span].argmax())] if is_other else word

    def commonest(self, count: int) -> Array:
        return np.argsort(-self.shares, kind="stable")[:count]


@cache
def basic_english() -> Lexicon:
    from spellchecker import SpellChecker

    return Lexicon(dict(Counter(SpellChecker("en").word_frequency.dictionary).most_common(BASIC_WORDS)))


class SpokenEnglish(Lexicon):
    """The trigram of spoken US English that comes with pocketsphinx."""

    def __init__(self) -> None:
        import pocketsphinx

        self._model = pocketsphinx.NGramModel.readfile(pocketsphinx.get_model_path("en-us/en-us.lm.bin"))
        with Path(pocketsphinx.get_model_path("en-us/cmudict-en-us.dict")).open(encoding="utf-8") as lines:
            listed = (line.partition(" ")[0] for line in lines)
            logs = ((word, self._model.prob([word])) for word in listed if key(word).isalpha() and word[0] != "'")
            super().__init__({word: LOG_BASE**log for word, log in logs if log > UNKNOWN})
        self._common = self.commonest(WORDS_IN_CONTEXT)
        self._common_words = [self.words[index] for index in self._common]
        self._in_context = lru_cache(CONTEXTS_KEPT)(self._look_up)

    def probabilities(self, history: tuple[str, ...]) -> Array:
        common = self._in_context(tuple(map(self._likeliest_form, history)))
        # A rare word has seldom been seen in this context, so it is scaled as the least common of these mostly are.
        rarest = slice(-WORDS_IN_CONTEXT // 10, None)
        chances = self.shares * np.median(common[rarest] / self.shares[self._common[rarest]])
        chances[self._common] = common
        normalised: Array = chances / chances.sum()
        return normalised

    def _look_up(self, history: tuple[str, ...]) -> Array:
        before, look_up = history[::-1], self._model.prob
        logs = np.array([look_up([word, *before]) for word in self._common_words])
        return np.asarray(LOG_BASE**logs, dtype=np.float32)

    def _likeliest_form(self, word: str) -> str:
        """`cant` is `can't`, although both are listed."""
        span = self.typed_as(word)
        return self.words[span.start + int(self.shares[span].argmax())] if span.stop > span.start else word


class Trigram(Lexicon):
    """From a text's sentences, by interpolated absolute discounting."""

    def __init__(self, sentences: Sequence[Iterable[str]]) -> None:
        tokens = [word for sentence in sentences for word in (START, *sentence)]
        counts = Counter(tokens)
        del counts[START]
        super().__init__(counts)
        self.n_words = counts.total()
        self._numbers = {word: number for number, word in enumerate((*self.words, START))}
        numbers = np.array([self._numbers[token] for token in tokens], dtype=np.int64)
        # For histories of one word and of two: each history's number, in order, and the word that followed it.
        self._following = []
        for histories, words in ((numbers[:-1], numbers[1:]), (self._pair(numbers[:-2], numbers[1:-1]), numbers[2:])):
            histories, words = histories[words < len(self.words)], words[words < len(self.words)]
            order = np.argsort(histories)
            self._following.append((histories[order], words[order].astype(np.int32)))

    def probabilities(self, history: tuple[str, ...]) -> Array:
        chances = self.shares
        for words in self._seen_after(history):
            counts = np.bincount(words, minlength=len(self.words))
            chances = ((counts - DISCOUNT).clip(0) + DISCOUNT * np.count_nonzero(counts) * chances) / len(words)
        return chances

    def depth(self, history: tuple[str, ...]) -> int:
        """How many of the last words it has seen together before."""
        return len(self._seen_after(history))

    def _seen_after(self, history: tuple[str, ...]) -> list[Array]:
        numbers = [self._numbers.get(self.as_listed(word), -1) for word in history]
        wanted = [numbers[-1], self._pair(*numbers) if len(numbers) == 2 and min(numbers) >= 0 else -1]
        spans = (
            words[slice(*histories.searchsorted((number, number + 1)))]
            for number, (histories, words) in zip(wanted, self._following, strict=True)
        )
        return [words for words in spans if len(words)]

    def _pair(self, first: Any, second: Any) -> Any:
        return first * len(self._numbers) + second
