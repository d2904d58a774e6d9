"""Publishes a signal or scores, stamped with the times that the source's samples had."""

import math
from typing import Any

import numpy as np

from p300flow.io.lsl.library import load_pylsl
from p300flow.io.lsl.outlets import data_outlet
from p300flow.server.frames import Chunk, Clock, Description, Frame
from p300flow.trials.frames import Score


class DataOutlet:
    """kind: the stream's LSL type. A signal's stream appears once its channels are known."""

    def __init__(self, name: str, kind: str | None, *, of_scores: bool) -> None:
        self._name, self._kind, self._of_scores = name, kind or ("Scores" if of_scores else "EEG"), of_scores
        self._stream: Description | None = None
        self._outlet: Any = data_outlet(name, self._kind, 0.0, ("score",), None) if of_scores else None

    def describe(self, stream: Description) -> Clock:
        """Gives the times for a source that has none on the LSL clock, such as a file."""
        before, self._stream = self._stream, stream
        shape = stream.rate, stream.channels, stream.unit
        if not self._of_scores and (before is None or (before.rate, before.channels, before.unit) != shape):
            self._outlet = None
            self._outlet = data_outlet(self._name, self._kind, *shape)
        return Clock(0.0, load_pylsl().local_clock())

    def push(self, frame: Frame, clock: Clock) -> None:
        if isinstance(frame, Score):
            self._outlet.push_sample([math.nan if frame.value is None else frame.value], clock.at(frame.onset))
        elif isinstance(frame, Chunk) and self._stream and len(frame.data):
            last = (frame.start + len(frame.data) - 1) / self._stream.rate
            self._outlet.push_chunk(np.array(frame.data, np.float64, order="C"), clock.at(last))

    def has_listener(self) -> bool:
        return bool(self._outlet and self._outlet.have_consumers())
