"""Follows the message that the person is writing, and says what to expect next."""

from collections.abc import Sequence
from pathlib import Path

import msgspec
import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.decoding.language.model import check_language, load_language, neural_model
from p300flow.decoding.language.neural import NeuralWords
from p300flow.decoding.language.own_words import OwnLine, OwnWords
from p300flow.decoding.language.prior import symbol_prior
from p300flow.decoding.voter.corrections import MOST_TRIALS
from p300flow.text.editor import after
from p300flow.text.words import fold, kind_of, whole_words
from p300flow.trials.frames import Correction, TrialStart

# Unless a constant gives another reason, it is a guess.

# Of a longer message, only the end is followed.
MOST_TEXT = 100_000
# The latest lines of the person's own that are predicted from, which bounds the time that learning a word takes.
MOST_LINES = 2000
# Completions are worked out ahead for a cell that is this likely, so that no decision waits for them.
LIKELY = 0.05
# What is left of a symbol's probability where it has just been deleted, or the model would insist on it.
DELETED = 0.1
# A neural model is shown this many earlier messages, and of all that at least this many characters.
MOST_EARLIER, CONTEXT_CHARACTERS = 6, 250


class TypedSymbol(msgspec.Struct):
    trial: int
    symbol: str | None
    word_cells: tuple[int, ...]
    is_word: bool = False


class Message(msgspec.Struct):
    """Plain data: what a restarted voter needs."""

    # The text is this, and then the steps, which may still be corrected.
    settled: str = ""
    steps: list[TypedSymbol] = []
    text: str = ""
    # The words that were on offer, and were not taken, since the last word ended.
    passed_over: list[str] = []
    deleted: str | None = None
    has_just_deleted: bool = False
    # Whether `settled` is the front end's own word for the text, where the steps are only the voter's guess at it.
    is_told: bool = False
    line: OwnLine = msgspec.field(default_factory=OwnLine)
    # The latest messages of this run before it, the last one last.
    earlier: list[str] = []

    def context(self, text: str) -> str:
        """What stands before the word that is being written, with a line for each message."""
        whole = "\n".join((*self.earlier, whole_words(text)))
        # Its start moves seldom, since the model must then read all of it again.
        return whole[max(0, len(whole) // CONTEXT_CHARACTERS - 1) * CONTEXT_CHARACTERS :]


class Expected(msgspec.Struct):
    # (n_cells,)
    prior: Array
    # Whether a neural model's answer came too late for it.
    is_late: bool = False


class Writing:
    """Takes the message as an argument, since that is the voter's state. All else here can be made again."""

    def __init__(self, language: str, n_completions: int, own_words: Path | None, *, is_live: bool) -> None:
        check_language(language)
        self._language, self._n_completions = load_language(language), n_completions
        self._own = OwnWords(own_words) if own_words else None
        self._learnt: list[str] = []
        self._completions: dict[tuple[str, tuple[str, ...], bool], list[str]] = {}
        model, n_words = neural_model(language), len(self._language.lexicon.words)
        self.neural = NeuralWords(model, n_words, waits=not is_live) if model else None

    def close(self) -> None:
        if self.neural:
            self.neural.close()

    def take_text(self, message: Message, text: str | None) -> None:
        """Go by the front end's message, if it gives one. This is also when new words are learnt."""
        if text is not None:
            text = text[-MOST_TEXT:]
            if not text.strip() and not message.has_just_deleted:
                ended = message.settled if message.is_told else message.text
                is_cleared = any(fold(step.symbol or "") == "clear" for step in message.steps[-1:])
                self._keep(message, whole_words(ended) if is_cleared else ended)
                message.line = OwnLine()
                if ended.strip() and not is_cleared:
                    message.earlier = [*message.earlier, ended[-CONTEXT_CHARACTERS:]][-MOST_EARLIER:]
            elif self._own and text.strip() and not (message.text.strip() or message.line.text):
                message.line = self._own.resume(text)
            if fold(text) != fold(message.text):
                message.passed_over, message.deleted = [], None
            message.settled, message.steps, message.text, message.is_told = text, [], text, True
        self._keep(message, whole_words(message.text))
        self._completions.clear()

    def finish(self, message: Message) -> None:
        """The signal has ended. So has the message, unless the front end keeps it, and may go on with its last word."""
        if not message.is_told:
            self._keep(message, message.text)
            message.settled, message.steps, message.text, message.passed_over, message.deleted = "", [], "", [], None
            message.line = OwnLine()

    def prior(self, message: Message, start: TrialStart) -> Expected:
        self._learn()
        neural = self._ask(message, was_late="prior" in start.late)
        prior = symbol_prior(self._language, message.text, start.layout, start.words, message.passed_over, neural)
        if message.deleted is not None:
            is_deleted = [fold(after("", symbol)) == message.deleted for symbol in start.layout.symbols]
            is_deleted = [deleted and cell not in start.words for cell, deleted in enumerate(is_deleted)]
            prior = np.where(is_deleted, np.minimum(prior, np.maximum(DELETED * prior, 1 / len(prior))), prior)
        return Expected(prior / prior.sum(), self.neural is not None and neural is None)

    def look_ahead(self, message: Message, start: TrialStart, probabilities: Array) -> None:
        for cell in sorted(np.flatnonzero(probabilities > LIKELY).tolist(), key=lambda cell: -probabilities[cell]):
            text, passed_over = _following(message, start, cell)
            neural = self.neural.prepare(message.context(text)) if self.neural else None
            if (text, passed_over, neural is not None) not in self._completions:
                self._complete(text, passed_over, neural)
                return

    def choose(self, message: Message, start: TrialStart, trial: int, cell: int | None) -> None:
        symbol = None if cell is None else start.layout.symbols[cell]
        message.steps.append(TypedSymbol(trial, symbol, start.words, cell in start.words))
        if cell is not None and symbol is not None:
            kind = None if cell in start.words else kind_of(symbol)
            message.deleted = fold(message.text[-1:]) if kind == "backspace" else None
            message.has_just_deleted = kind in ("backspace", "delete word")
            message.text, passed_over = _following(message, start, cell)
            message.passed_over = list(passed_over)
        if len(message.steps) > MOST_TRIALS:
            message.settled = _written(message.settled, [message.steps.pop(0)])

    def correct(self, message: Message, corrections: Sequence[Correction]) -> None:
        by_trial = {correction.trial: correction for correction in corrections}
        if steps := [step for step in message.steps if step.trial in by_trial]:
            for step in steps:
                step.symbol, step.is_word = by_trial[step.trial].symbol, by_trial[step.trial].index in step.word_cells
            message.text, message.passed_over = _written(message.settled, message.steps), []

    def completions(self, message: Message, *, was_late: bool = False) -> tuple[list[str], bool]:
        """The words, and whether a neural model was too late for them."""
        self._learn()
        neural = self._ask(message, was_late=was_late)
        words = self._complete(message.text, tuple(message.passed_over), neural)
        return words, self.neural is not None and neural is None

    def _ask(self, message: Message, *, was_late: bool) -> Array | None:
        """was_late: whether its answer was late in the run that is being played again."""
        return self.neural.probabilities(message.context(message.text)) if self.neural and not was_late else None

    def _complete(self, text: str, passed_over: tuple[str, ...], neural: Array | None) -> list[str]:
        if (asked := (text, passed_over, neural is not None)) not in self._completions:
            forecast = self._language.forecast(text, passed_over, neural)
            self._completions[asked] = forecast.completions(self._n_completions)
        return self._completions[asked]

    def _keep(self, message: Message, text: str) -> None:
        if self._own:
            message.line = self._own.keep(message.line, text)

    def _learn(self) -> None:
        if self._own and self._learnt != (lines := self._own.lines[-MOST_LINES:]):
            self._learnt = lines
            self._language.learn("\n".join(lines))


def _following(message: Message, start: TrialStart, cell: int) -> tuple[str, tuple[str, ...]]:
    """The text and the words that have been passed over, if that cell is chosen."""
    symbols = start.layout.symbols
    text = after(message.text, symbols[cell], is_word=cell in start.words)[-MOST_TEXT:]
    if cell in start.words or kind_of(symbols[cell]) != "letter":
        return text, ()
    return text, (*message.passed_over, *(fold(symbols[word]) for word in start.words))[-100:]


def _written(text: str, steps: Sequence[TypedSymbol]) -> str:
    for step in steps:
        text = text if step.symbol is None else after(text, step.symbol, is_word=step.is_word)
    return text[-MOST_TEXT:]
