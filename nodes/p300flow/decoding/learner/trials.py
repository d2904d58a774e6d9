"""Joins each trial's epochs, which come from the epocher, to its target, which only the source knows."""

import math
from collections import deque
from collections.abc import Iterator

import msgspec
from msgspec.structs import replace

from p300flow.decoding.epocher.history import History
from p300flow.decoding.learner.letters import Letter
from p300flow.server.frames import Chunk, Description, End, Frame, Gap
from p300flow.trials.frames import Epoch, TrialEnd, TrialStart, Watermark
from p300flow.trials.learning_frames import Review
from p300flow.trials.recording import Recording

# Of a longer trial, only the end is kept. It bounds a checkpoint's size.
MOST_SECONDS = 90.0


class Epochs(msgspec.Struct):
    """One trial's."""

    serial: int
    stream: Description
    epochs: deque[Epoch] = msgspec.field(default_factory=deque)


class EndedTrial(msgspec.Struct):
    start: TrialStart
    # From its start, or else from the flags of its flashes.
    target: int | None
    # None if it has too few epochs, or its markers cannot be trusted.
    letter: Letter | None = None
    # The raw signal during its flashes, while there is no model to say which channels count.
    raw: Recording | None = None


class TrialCollector(msgspec.Struct):
    """Gives the source's events back in order, each review once all that it needs has come."""

    # The raw signal that a first calibration needs after its last flash.
    response_seconds: float = 0.0
    waiting: deque[Frame] = msgspec.field(default_factory=deque)
    start: TrialStart | None = None
    end: TrialEnd | None = None
    # From the epocher: its stream, its trials with the latest last, and the serial of the last that is over.
    stream: Description | None = None
    cut: list[Epochs] = []
    cut_until: float = 0
    # By segment. None once no raw signal is needed or will come.
    raw: dict[int, History] | None = {}

    def see(self, frame: Frame, port: str) -> Iterator[Frame]:
        if port == "events":
            self.waiting.append(frame)
        elif port == "epochs":
            self._add_epochs(frame)
        elif self.raw is not None:
            _add_signal(self.raw, frame)
        while self.waiting and not (isinstance(self.waiting[0], Review) and self._must_wait()):
            self._follow(event := self.waiting.popleft())
            yield event

    def take(self) -> EndedTrial | None:
        """The trial that has just ended, if one has."""
        if self.start is None or self.end is None:
            return None
        trial = EndedTrial(self.start, self.end.target if self.start.target is None else self.start.target)
        if (own := self._own_epochs()) and not self.end.problem:
            trial.letter = Letter.of(replace(self.start, target=trial.target), own.stream, own.epochs)
            if history := (self.raw or {}).get(own.stream.segment):
                raw, first = history.description, own.epochs[0].onset
                signal = history.window(
                    round(first * raw.rate) / raw.rate, int((own.epochs[-1].onset - first) * raw.rate)
                )
                trial.raw = None if signal is None else Recording(signal, raw.rate, raw.channels, raw.unit)
        self.cut = [later for later in self.cut if later.serial > (self.start.serial or 0)]
        self.start = self.end = None
        return trial

    def _own_epochs(self) -> Epochs | None:
        return next((own for own in self.cut if self.start and own.serial == self.start.serial and own.epochs), None)

    def _must_wait(self) -> bool:
        if self.start is None or self.end is None or self.cut_until < (self.start.serial or 0):
            return self.end is not None
        if self.raw is None or (own := self._own_epochs()) is None:
            return False
        if (history := self.raw.get(own.stream.segment)) is None:
            return max(self.raw, default=-1) < own.stream.segment
        return not history.settled(own.epochs[-1].onset + self.response_seconds, 0)

    def _add_epochs(self, frame: Frame) -> None:
        is_open = bool(self.cut) and self.cut[-1].serial > self.cut_until
        if isinstance(frame, Epoch) and is_open:
            (epochs := self.cut[-1].epochs).append(frame)
            while epochs[0].onset < frame.onset - MOST_SECONDS:
                epochs.popleft()
        elif isinstance(frame, TrialStart) and self.stream:
            self.cut.append(Epochs(frame.serial or 0, self.stream))
        elif isinstance(frame, End):
            self.cut_until = math.inf
        elif isinstance(frame, TrialEnd | Gap | Description) and is_open:
            self.cut_until = self.cut[-1].serial
            if not isinstance(frame, TrialEnd):
                del self.cut[-1]
        if isinstance(frame, Description):
            self.stream = replace(frame, fitted={})

    def _follow(self, event: Frame) -> None:
        if isinstance(event, TrialStart):
            self.start, self.end = event, None
        elif isinstance(event, TrialEnd) and self.start:
            self.end = event
        elif isinstance(event, Gap | Description):
            self.start = self.end = None
        if isinstance(event, Description) and self.raw:
            self.raw = {key: kept for key, kept in self.raw.items() if key >= min(event.segment, max(self.raw))}
        elif isinstance(event, Watermark) and self.raw:
            began = self.start.onset - 1 if self.start else event.onset
            self.raw[min(self.raw)].forget(max(began, event.onset - 2 * MOST_SECONDS))


def _add_signal(histories: dict[int, History], frame: Frame) -> None:
    if isinstance(frame, Chunk):
        histories[max(histories)].add(frame)
    elif isinstance(frame, Description | End) or (isinstance(frame, Gap) and frame.final):
        for history in histories.values():
            history.closed = True
    if isinstance(frame, Description):
        histories[frame.segment] = History(frame)
