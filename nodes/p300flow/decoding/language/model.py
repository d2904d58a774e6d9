"""A language: which word is being written, given the words before it and the person's own."""

import logging
import re
from collections import Counter
from collections.abc import Collection, Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.decoding.language.characters import CharacterModel
from p300flow.decoding.language.lexicons import Lexicon, SpokenEnglish, Trigram, basic_english
from p300flow.server.errors import InputError
from p300flow.server.extras import require
from p300flow.server.files import read_text
from p300flow.text.words import DOTLESS_I, END, fold, key, sentences, split_context

log = logging.getLogger(__name__)

# Unless a constant gives another reason, it is a guess.
ENGLISH, BASIC_ENGLISH, NEURAL = "english", "english-basic", "neural"
# Apache 2.0. It predicted benchmarks/everyday_sentences.txt better than GPT-2 and DistilGPT2, and runs in 1 GiB.
DEFAULT_MODEL = "HuggingFaceTB/SmolLM2-135M"
HUB_NAME = r"(\w[\w.-]*/)?\w[\w.-]*"
MOST_TEXT_BYTES = 64 << 20
MOST_CONTEXT = 400
CHARACTER_WORDS = 10_000
# The chance that a word is in no list: at least, and at most where a text is short.
UNKNOWN_LEAST, UNKNOWN_MOST = 0.02, 0.5
# The basic model gives this share to unknown words at every letter.
UNKNOWN_IN_BASIC = 0.15
# The share of the person's own text, by how many of the last words it has seen together; and the number of its
# words at which it has half of that.
OWN_SHARES, OWN_HALF_WORDS = (0.1, 0.25, 0.5), 20
# What is left of a word's probability once it has been offered and not taken.
PASSED_OVER = 0.05


class Language:
    def __init__(self, lexicon: Lexicon, unknown: float | None) -> None:
        """unknown: the chance that a word is not in the lexicon; None for the basic model's fixed share."""
        self.lexicon, self.unknown = lexicon, unknown
        common = [lexicon.words[index] for index in lexicon.commonest(CHARACTER_WORDS)]
        self.characters, self.letters = CharacterModel(map(key, common)), Counter("".join(common))
        self.own: Trigram | None = None

    def fold(self, text: str) -> str:
        return fold(text, has_dotless_i=_has_dotless_i(self.letters))

    def learn(self, text: str) -> None:
        """Take that for all that the person has written."""
        listed = cache(self.lexicon.as_listed)
        written = [list(map(listed, sentence)) for sentence in sentences(self.fold(text))]
        self.own = Trigram(written) if any(written) else None

    def forecast(self, text: str, passed_over: Collection[str] = (), neural: Array | None = None) -> "Forecast":
        """neural: a neural model's probability for each word of the lexicon, (n_words,), in place of its own."""
        history, typed = split_context(self.fold(text[-MOST_CONTEXT:]))
        prefix = key(typed)
        parts = [(self.lexicon, self.lexicon.probabilities(history) if neural is None else neural)]
        if own := self.own:
            share = OWN_SHARES[own.depth(history)] * own.n_words / (own.n_words + OWN_HALF_WORDS)
            parts = [(self.lexicon, (1 - share) * parts[0][1]), (own, share * own.probabilities(history))]
        for number, (lexicon, chances) in enumerate(parts if passed_over else ()):
            parts[number] = lexicon, (chances := chances.copy())
            chances[[index for word in passed_over if (index := lexicon.index(word)) is not None]] *= PASSED_OVER
        if typed != prefix:
            parts = [(lexicon, _with_accents(lexicon, chances, typed)) for lexicon, chances in parts]
        return Forecast(self, prefix, parts)


class Forecast:
    """For one text, which ends in `prefix`."""

    def __init__(self, language: Language, prefix: str, parts: Sequence[tuple[Lexicon, Array]]) -> None:
        self._language, self.prefix, self._parts = language, prefix, parts

    def next_character(self, characters: Sequence[str], words: Sequence[str] = ()) -> tuple[Array, Array]:
        """The probability that each character comes next, where END ends the word, and that it is each word."""
        language, prefix = self._language, self.prefix
        known = np.array([self._mass(prefix, exactly=True) if c == END else self._mass(prefix + c) for c in characters])
        unknown = language.characters.predict(prefix, characters)
        if not known.any():
            return unknown, np.zeros(len(words))
        if language.unknown is None:
            odds = known.sum() * UNKNOWN_IN_BASIC / (1 - UNKNOWN_IN_BASIC)
        else:
            odds = language.unknown / (1 - language.unknown) * language.characters.probability(prefix, characters)
        fitting = [self._chance(word) * key(word).startswith(prefix) for word in map(fold, words)]
        return (known + odds * unknown) / (known.sum() + odds), np.array(fitting) / (known.sum() + odds)

    def completions(self, most: int) -> list[str]:
        """The likeliest words that begin so, the likeliest first."""
        candidates: set[str] = set()
        for lexicon, chances in self._parts if most else ():
            span = lexicon.beginning_with(self.prefix)
            count = min(most, span.stop - span.start)
            best = np.argpartition(-chances[span], count - 1)[:count] if count else ()
            candidates.update(lexicon.words[span.start + index] for index in best if chances[span.start + index])
        return sorted(candidates, key=lambda word: (-self._chance(word), word))[:most]

    def _mass(self, prefix: str, *, exactly: bool = False) -> float:
        spans = (lexicon.typed_as(prefix) if exactly else lexicon.beginning_with(prefix) for lexicon, _ in self._parts)
        return sum(float(chances[span].sum()) for span, (_, chances) in zip(spans, self._parts, strict=True))

    def _chance(self, word: str) -> float:
        places = ((lexicon.index(word), chances) for lexicon, chances in self._parts)
        return sum(float(chances[index]) for index, chances in places if index is not None)


def _with_accents(lexicon: Lexicon, chances: Array, typed: str) -> Array:
    """A plain letter may stand for one with an accent that the grid lacks, but an accent that was typed is meant."""
    span, chances = lexicon.beginning_with(key(typed)), chances.copy()
    accents = [(place, letter) for place, letter in enumerate(typed) if letter != key(letter)]
    words = (word.replace("'", "") for word in lexicon.words[span])
    chances[span] *= [all(word[place : place + 1] == letter for place, letter in accents) for word in words]
    return chances


def _has_dotless_i(letters: Counter[str]) -> bool:
    """One Turkish name in another language's text does not count."""
    return letters[DOTLESS_I] > letters["i"] / 20


def is_built_in(language: str) -> bool:
    return language.casefold() in (ENGLISH, BASIC_ENGLISH) or neural_model(language) is not None


def neural_model(language: str) -> str | None:
    """The model that `neural` or `neural:MODEL` stands for. A text file of that name goes first."""
    kind, _, model = language.partition(":")
    return model or DEFAULT_MODEL if kind.casefold() == NEURAL and not Path(language).is_file() else None


def check_language(language: str) -> None:
    if model := neural_model(language):
        require("neural", "a neural language model")
        if not (Path(model, "config.json").is_file() if Path(model).is_dir() else re.fullmatch(HUB_NAME, model)):
            raise InputError(f"{model} is neither a model's folder, with its config.json, nor a name at Hugging Face")
    elif not is_built_in(language) and not Path(language).is_file():
        raise InputError(
            f"cannot read {language}: a language is `english`, `neural`, or a file of text in that language"
        )


def language_text(language: str) -> str:
    check_language(language)
    text = read_text(Path(language), MOST_TEXT_BYTES)
    if not any(map(str.isalpha, text)):
        raise InputError(f"the language text {language} holds no words")
    return text


def check_readable(language: str) -> None:
    """As `check_language`, and a text must hold words."""
    check_language(language)
    if not is_built_in(language):
        language_text(language)


def load_language(language: str) -> Language:
    """`english`, `english-basic`, or the path of a text in any language. `neural` gives its trigram."""
    language = ENGLISH if neural_model(language) else language
    if language.casefold() == ENGLISH and find_spec("pocketsphinx"):
        return Language(SpokenEnglish(), UNKNOWN_LEAST)
    if is_built_in(language):
        if language.casefold() == ENGLISH:
            log.info("the extra `english` is not installed, so words are predicted without those before them")
        return Language(basic_english(), None)
    text = language_text(language)
    written = sentences(fold(text, has_dotless_i=_has_dotless_i(Counter(text[:100_000]))))
    # Good-Turing: new words come about as often as words that the text has only once.
    counts = Counter(word for sentence in written for word in sentence)
    once = sum(count == 1 for count in counts.values()) / counts.total()
    return Language(Trigram(written), min(max(once, UNKNOWN_LEAST), UNKNOWN_MOST))
