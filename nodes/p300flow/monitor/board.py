"""What the page shows of the speller."""

import msgspec

from p300flow.server.frames import Description, Frame
from p300flow.text.words import BACKSPACE_NAMES
from p300flow.trials.frames import Belief, Decision, TrialStart
from p300flow.trials.layout import Layout, as_text
from p300flow.trials.learning_frames import Update

MOST_SYMBOLS = 400
# So many of the latest trials can still be corrected.
MOST_OPEN = 50


class Entry(msgspec.Struct, frozen=True):
    """A symbol as it appears in text, or the reason why a trial gave none."""

    text: str
    reason: str | None = None


class Board(msgspec.Struct):
    """Plain data, so that it outlasts a restart of the monitor."""

    verdict: str | None
    calibrating: bool
    layout: Layout | None = None
    target: int | None = None
    probabilities: list[float] = []
    entries: list[Entry] = []
    # The entries that can no longer change, and the number, symbol and reason of each later trial.
    settled: list[Entry] = []
    outcomes: list[tuple[int, str | None, str | None]] = []
    trials: int = 0
    calibration_letters: int = 0
    letters_wanted: int | None = None
    reason: str | None = None
    delay: float | None = None

    @property
    def text(self) -> str:
        return "".join(entry.text for entry in self.entries)

    def see(self, frame: Frame) -> None:
        if isinstance(frame, TrialStart):
            self.layout, self.target, self.probabilities = frame.layout, frame.target, []
        elif isinstance(frame, Belief):
            self.probabilities = frame.probabilities.round(4).tolist()
        elif isinstance(frame, Description) and frame.verdict:
            self.verdict, self.calibrating = frame.verdict, False
        elif isinstance(frame, Update):
            self.verdict, self.calibrating = frame.verdict or self.verdict, frame.calibrating
            self.letters_wanted = frame.letters_wanted
        elif isinstance(frame, Decision):
            self.trials += 1
            if frame.kind == "calibration":
                self.calibration_letters += 1
                self.reason = None
            else:
                self._write(frame)

    def _write(self, decision: Decision) -> None:
        self.reason = decision.reason
        self.delay = self.delay if decision.delay is None else decision.delay
        if decision.symbol is None:
            self.probabilities = []
        corrected = {correction.trial: correction.symbol for correction in decision.corrections}
        self.outcomes = [(trial, corrected.get(trial, symbol), reason) for trial, symbol, reason in self.outcomes]
        self.outcomes.append((decision.trial, decision.symbol, decision.reason))
        if len(self.outcomes) > MOST_OPEN:
            _add(self.settled, *self.outcomes.pop(0)[1:])
        self.entries = list(self.settled)
        for _, symbol, reason in self.outcomes:
            _add(self.entries, symbol, reason)


def _add(entries: list[Entry], symbol: str | None, reason: str | None) -> None:
    # A run of undecided trials is one mark, and a backspace goes past it to the last symbol.
    is_backspace = symbol is not None and symbol.casefold() in BACKSPACE_NAMES
    if entries and entries[-1].reason and (symbol is None or is_backspace):
        entries.pop()
    if symbol is None:
        entries.append(Entry("", reason or "no reason was given"))
    elif is_backspace:
        del entries[-1:]
    else:
        entries.append(Entry(as_text(symbol)))
    del entries[:-MOST_SYMBOLS]
