"""Sources and sinks for the tests of signal nodes. They use public names alone."""

import time

import numpy as np

from p300flow import Node, Sink, Source
from p300flow.frames import Chunk, Description, End


class Played(Source):
    """Plays the `signal` of an .npz file, which also has its `rate` and `channels`."""

    path: str
    chunk: int = 25
    speed: float = 1e9

    def frames(self):
        content = dict(np.load(self.path))
        yield Description(float(content["rate"]), tuple(content["channels"].tolist()), "uV")
        for start in range(0, len(content["signal"]), self.chunk):
            yield Chunk(start, content["signal"][start : start + self.chunk])
            yield None
            time.sleep(self.chunk / float(content["rate"]) / self.speed)


class Kept(Sink):
    """Saves the chunks that it has been given as an .npz file, when they end."""

    inputs = {"in": "signal"}
    path: str

    def __post_init__(self):
        self.chunks, self.stream = [], None

    def process(self, frame, port):
        if isinstance(frame, Description):
            self.stream = frame
        elif isinstance(frame, Chunk):
            self.chunks.append(frame)
            if len(self.chunks) == 1:
                print("flowing", self.path)
        elif isinstance(frame, End):
            rows = [own.start + row for own in self.chunks for row in range(len(own.data))]
            signal = np.concatenate([own.data for own in self.chunks]) if self.chunks else np.zeros((0, 0))
            facts = {"channels": self.stream.channels, "rate": self.stream.rate, "unit": str(self.stream.unit)}
            np.savez(self.path, signal=signal, rows=rows, **facts)


class DescribesLate(Node):
    """Drops the last channel, and says so only once it has seen a chunk."""

    def __post_init__(self):
        self.held = None

    def process(self, frame, port):
        if isinstance(frame, Description):
            self.held = Description(frame.rate, frame.channels[:-1], frame.unit, frame.segment)
            return
        if isinstance(frame, Chunk):
            yield from filter(None, [self.held])
            self.held, frame = None, Chunk(frame.start, frame.data[:, :-1])
        yield frame
