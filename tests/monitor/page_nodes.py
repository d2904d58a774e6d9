"""Nodes whose outputs are hard to draw."""

from pathlib import Path

import numpy as np
from msgspec.structs import replace

from p300flow import Node
from p300flow.frames import Chunk, Description


class Power(Node):
    """Two values a second: 200 in one channel, and NaN in the other. Its second output has no channels."""

    outputs = {"out": "signal", "spare": "signal"}

    def process(self, frame, port):
        if isinstance(frame, Description):
            self._step = round(frame.rate / 2)
            yield "out", replace(frame, rate=2.0, channels=("Oz alpha", "Pz alpha"), unit="uV^2")
            yield "spare", replace(frame, channels=())
        elif isinstance(frame, Chunk):
            yield "spare", Chunk(frame.start, frame.data[:, :0])
            for number in range(frame.start // self._step, (frame.start + len(frame.data)) // self._step):
                yield "out", Chunk(number, np.array([[200.0, np.nan]]))


class FailsOnCue(Node):
    """Fails from the moment that the file `cue` exists."""

    def process(self, frame, port):
        if Path("cue").exists():
            raise ValueError("the <b>cue</b> has come")
        yield frame
