"""Gathers a source's two streams into one recording for each trial."""

import math
from collections import deque
from collections.abc import Iterator

import msgspec
from msgspec.structs import replace

from p300flow.core.frames import (
    Chunk,
    Description,
    End,
    Event,
    Flash,
    Frame,
    Gap,
    Review,
    TrialEnd,
    TrialStart,
    Watermark,
)
from p300flow.core.recording import Recording
from p300flow.processing.epocher.history import History

# Signal before a trial's first flash, for filters to settle in.
RUN_UP_SECONDS = 8.0
# Of a longer trial, only the end is kept.
MOST_SECONDS = 90.0


class Trial(msgspec.Struct):
    start: TrialStart
    segment: int
    flashes: deque[Flash] = msgspec.field(default_factory=deque)
    end: TrialEnd | None = None

    @property
    def target(self) -> int | None:
        return self.end.target if self.start.target is None and self.end else self.start.target


class Trials(msgspec.Struct):
    """Gives the events back in order, each review once the signal that it needs has come."""

    response_seconds: float
    waiting: deque[Frame] = msgspec.field(default_factory=deque)
    histories: list[History] = []
    has_ended: bool = False
    segment: int = 0
    trial: Trial | None = None

    def see(self, frame: Frame, port: str) -> Iterator[Frame]:
        if port == "events":
            self.waiting.append(frame)
        elif isinstance(frame, Chunk):
            self.histories[-1].add(frame)
        elif isinstance(frame, Description | End) or (isinstance(frame, Gap) and frame.final):
            for history in self.histories:
                history.closed = True
            self.histories += [History(frame)] if isinstance(frame, Description) else []
            self.has_ended = isinstance(frame, End)
        while self.waiting and not (isinstance(self.waiting[0], Review) and self._lacks_signal()):
            self._follow(event := self.waiting.popleft())
            yield event

    def take(self) -> tuple[Trial, Recording | None] | None:
        """The trial that has just ended, with its recording unless it is unsound or its signal is broken."""
        if self.trial is None or self.trial.end is None:
            return None
        trial, history, self.trial = self.trial, self._history(), None
        if history is None or not trial.flashes or trial.end is None or trial.end.problem:
            return trial, None
        stream, onsets = history.description, [flash.onset for flash in trial.flashes]
        run = next((run for run in history.runs if run.start <= min(onsets) * stream.rate < run.stop), None)
        if run is None:
            return trial, None
        first = max(run.start, math.floor((min(onsets) - RUN_UP_SECONDS) * stream.rate))
        last = math.floor((max(onsets) + self.response_seconds) * stream.rate)
        origin, signal = first / stream.rate, run.samples()[first - run.start : last - run.start]
        flashes = [replace(flash, onset=flash.onset - origin) for flash in trial.flashes]
        events: tuple[Event, ...] = (
            replace(trial.start, onset=0.0, target=trial.target),
            *flashes,
            TrialEnd(flashes[-1].onset),
        )
        return trial, Recording(signal, stream.rate, stream.channels, stream.unit, events)

    def _history(self) -> History | None:
        segment = self.trial.segment if self.trial else self.segment
        return next((history for history in self.histories if history.description.segment == segment), None)

    def _lacks_signal(self) -> bool:
        if self.has_ended or not (self.trial and self.trial.end and self.trial.flashes):
            return False
        if (history := self._history()) is None:
            return all(history.description.segment < self.trial.segment for history in self.histories)
        needed = max(flash.onset for flash in self.trial.flashes) + self.response_seconds
        return not history.closed and not (history.runs and history.runs[-1].stop / history.description.rate >= needed)

    def _follow(self, event: Frame) -> None:
        if isinstance(event, TrialStart):
            self.trial = Trial(event, self.segment)
        elif isinstance(event, Flash) and self.trial:
            self.trial.flashes.append(event)
            while self.trial.flashes[0].onset < event.onset - MOST_SECONDS:
                self.trial.flashes.popleft()
        elif isinstance(event, TrialEnd) and self.trial:
            self.trial.end = event
        elif isinstance(event, Gap):
            self.trial = None
        elif isinstance(event, Description):
            self.segment, self.trial = event.segment, None
            current = [history for history in self.histories if history.description.segment >= event.segment]
            self.histories = current or self.histories[-1:]
        elif isinstance(event, Watermark) and (history := self._history()):
            began = min(flash.onset for flash in self.trial.flashes) if self.trial and self.trial.flashes else math.inf
            history.forget(max(min(began, event.onset), event.onset - 2 * MOST_SECONDS) - RUN_UP_SECONDS)
