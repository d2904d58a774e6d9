"""What the page shows of the speller."""

import msgspec

from p300flow.core.frames import CALIBRATION, Belief, Decision, Description, Frame, TrialStart
from p300flow.core.layout import Layout, as_text
from p300flow.language.prior import BACKSPACE_NAMES

MOST_SYMBOLS = 400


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
    trials: int = 0
    calibration_letters: int = 0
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
        elif isinstance(frame, Decision):
            self.trials += 1
            if frame.reason == CALIBRATION:
                self.calibration_letters += 1
                self.reason = None
            else:
                self._write(frame)

    def _write(self, decision: Decision) -> None:
        self.reason = decision.reason
        self.delay = self.delay if decision.delay is None else decision.delay
        # A run of undecided trials is one mark, and a backspace goes past it to the last symbol.
        is_backspace = decision.symbol is not None and decision.symbol.casefold() in BACKSPACE_NAMES
        if self.entries and self.entries[-1].reason and (decision.symbol is None or is_backspace):
            self.entries.pop()
        if decision.symbol is None:
            self.probabilities = []
            self.entries.append(Entry("", decision.reason or "no reason was given"))
        elif is_backspace:
            del self.entries[-1:]
        else:
            self.entries.append(Entry(as_text(decision.symbol)))
        del self.entries[:-MOST_SYMBOLS]
