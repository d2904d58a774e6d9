"""What the page shows of the decoder: its model, its settings, and the letters of the present person."""

from typing import Any

import msgspec

from p300flow.decoding.model.notes import ModelNotes
from p300flow.monitor.message import Message
from p300flow.server.frames import Description, Frame, Revision
from p300flow.trials.frames import Belief, Decision, Prompt, TrialStart
from p300flow.trials.layout import Layout
from p300flow.trials.learning_frames import Update


class Entry(msgspec.Struct, frozen=True):
    """A character of the text, or the reason why the last trial gave none."""

    text: str
    reason: str | None = None


class Board(msgspec.Struct):
    """Plain data, so that it outlasts a restart of the monitor."""

    verdict: str | None
    calibrating: bool
    layout: Layout | None = None
    target: int | None = None
    probabilities: list[float] = []
    message: Message = msgspec.field(default_factory=Message)
    trials: int = 0
    calibration_letters: int = 0
    letters_wanted: int | None = None
    reason: str | None = None
    delay: float | None = None
    # Of the revision in force.
    settings: dict[str, dict[str, Any]] = {}
    notes: ModelNotes = ModelNotes()
    # The onset of the last trial, and that of the former person's last while its decision is still to come.
    undecided: float | None = None
    former: float | None = None

    @property
    def entries(self) -> list[Entry]:
        return [*map(Entry, self.message.text), *([Entry("", self.reason)] if self.reason else [])]

    def see(self, frame: Frame) -> None:
        if isinstance(frame, TrialStart):
            self.layout, self.target, self.probabilities = frame.layout, frame.target, []
            self.undecided = frame.onset
            self.message.begin(frame)
        elif isinstance(frame, Prompt):
            self.message.tell(frame.text)
        elif isinstance(frame, Belief):
            self.probabilities = frame.probabilities.round(4).tolist()
        elif isinstance(frame, Description) and frame.verdict:
            self.verdict, self.calibrating = frame.verdict, False
        elif isinstance(frame, Update):
            self.verdict, self.calibrating = frame.verdict or self.verdict, frame.calibrating
            self.letters_wanted = frame.letters_wanted
        elif isinstance(frame, Decision):
            self._decide(frame)

    def revise(self, revision: Revision, first_verdict: str | None) -> None:
        """first_verdict: that on the model with which the run began."""
        before, self.notes, self.settings = self.notes, ModelNotes.of(revision), revision.settings
        if self.notes.given != before.given:
            self.verdict, self.delay = self.given_verdict(first_verdict), None
            self.calibration_letters, self.letters_wanted = 0, None
        if self.notes.person != before.person:
            self.reason, self.probabilities, self.former = None, [], self.undecided
            self.message.tell("")

    def given_verdict(self, first_verdict: str | None) -> str | None:
        """The verdict on the model that the run was given last, whatever it has learnt since."""
        if not self.notes.given:
            return first_verdict
        return self.notes.estimate.report() if self.notes.estimate else None

    def view(self) -> dict[str, Any]:
        keys = ("verdict", "calibrating", "layout", "target", "probabilities", "entries", "trials")
        keys_of_person = ("calibration_letters", "letters_wanted", "reason", "delay")
        shown = {key: msgspec.to_builtins(getattr(self, key)) for key in (*keys, *keys_of_person)}
        return shown | {"text": self.message.text}

    def _decide(self, decision: Decision) -> None:
        self.trials += 1
        self.message.decide(decision)
        self.undecided = None if self.undecided == decision.began else self.undecided
        is_former, self.former = self.former == decision.began, None
        if is_former or decision.symbol is None:
            self.probabilities = []
        if is_former:
            return
        if decision.kind == "calibration":
            self.calibration_letters += 1
            self.reason = None
        else:
            self.reason = None if decision.symbol is not None else decision.reason or "no reason was given"
            self.delay = self.delay if decision.delay is None else decision.delay
