"""Nodes such as a user would write."""

import itertools
import os
import time
from pathlib import Path
from typing import ClassVar

import numpy as np
from msgspec.structs import replace

import p300flow
from p300flow import Node, Sink, Source, Trainable
from p300flow.frames import Chunk, Decision, Description, End, Epoch, Score
from p300flow.io.sinks.recorder import Recorder
from p300flow.io.sources.simulator import Simulator
from p300flow.server.links.inlet import Inlet


class Gain(Node):
    factor: float = 1.0

    def process(self, frame, port):
        if isinstance(frame, Chunk):
            frame = replace(frame, data=frame.data * self.factor)
        yield frame


class Shout(Sink):
    def process(self, frame, port):
        if isinstance(frame, Decision):
            print(f"<{frame.symbol}>")
        return ()


class Broken(Node):
    def process(self, frame, port):
        if isinstance(frame, Chunk):
            raise ZeroDivisionError("out of order")
        yield frame


class Slow(Node):
    seconds: float = 0.01

    def process(self, frame, port):
        time.sleep(self.seconds)
        yield frame


class Discard(Sink):
    inputs = {"in": "signal|events|epochs|scores|decisions"}

    def process(self, frame, port):
        return ()


class LiveSimulator(Simulator):
    live = True


class Flood(Source):
    """A live amplifier that sends up to 500 chunks of 64 KiB a second."""

    live = True
    outputs = {"signal": "signal"}

    def frames(self):
        yield Description(8192.0, tuple("abcdefgh"))
        for start in itertools.count(0, 1024):
            yield from (Chunk(start, np.zeros((1024, 8))), None)
            time.sleep(0.002)


class StuckObserver(Discard):
    observer = True
    patience = 1e6

    def process(self, frame, port):
        time.sleep(1e6)


class FailingObserver(StuckObserver):
    def process(self, frame, port):
        raise RuntimeError("out of order")


class DyingTally(Sink):
    """Numbers the letters that it appends to a file, and dies just after writing an L."""

    def __post_init__(self):
        self._count = 0

    def process(self, frame, port):
        if isinstance(frame, Decision):
            self._count += 1
            with Path("letters.txt").open("a") as file:
                file.write(f"{self._count}{frame.symbol} ")
            if frame.symbol == "L":
                os._exit(1)
        return ()


class LateSimulator(Simulator):
    """Silent at first, as with a cold import or a network drive."""

    patience = 60.0

    def frames(self):
        time.sleep(7.5)
        yield from super().frames()


class NeverReleases(Discard):
    def open(self):
        Inlet.release = lambda *_: None


class ReadsItsInput(Node):
    def process(self, frame, port):
        if isinstance(frame, Description):
            print(f"standard input holds {os.read(0, 1)!r}")
        yield frame


class EpochCounter(Sink):
    inputs = {"in": "epochs"}

    expected: int

    def process(self, frame, port):
        self.counts["epochs"] += isinstance(frame, Epoch) and frame.data is not None
        if isinstance(frame, End):
            assert self.counts["epochs"] == self.expected


class OwnScorer(Trainable):
    """A matched filter, written from the manual alone."""

    inputs = {"in": "epochs"}
    outputs = {"out": "scores"}
    is_tried_at_delays = True

    def __post_init__(self):
        self.seen = []

    def fit(self, examples):
        values, is_target = examples.values, examples.is_target
        return {"template": values[is_target].mean(axis=0) - values[~is_target].mean(axis=0)}

    def process(self, frame, port):
        if isinstance(frame, Epoch):
            self.seen.append(frame.onset)
            assert len(set(self.seen[-2:])) == len(self.seen[-2:]), "it was shown an epoch twice"
            value = None if frame.data is None else float(np.vdot(self.fitted["template"], frame.data))
            frame = Score(frame.onset, frame.cells, value, frame.problem)
        yield frame


class Pickler(OwnScorer):
    def fit(self, examples):
        return {"estimator": object()}


class Leaky(Node):
    """A recursive filter that takes no care of NaN."""

    def __post_init__(self):
        self.last = 0.0

    def process(self, frame, port):
        if isinstance(frame, Chunk):
            frame = replace(frame, data=frame.data + 1e-9 * self.last)
            self.last = frame.data.sum(axis=0)
        yield frame


class WithItsOwnArrays(Simulator):
    fitted: ClassVar = {}

    def frames(self):
        for frame in super().frames():
            yield replace(frame, fitted=self.fitted) if isinstance(frame, Description) else frame


class StuckRecorder(Recorder):
    patience = 1e6

    def process(self, frame, port):
        time.sleep(1e6)


class LiveAndKilled(Source):
    """A live source that knows nothing of segments. It spells YE, is killed, and then spells NO."""

    live = True

    def frames(self):
        is_first = not self.recall("has begun")
        self.remember("has begun", True)
        yield from p300flow.simulate("YE" if is_first else "NO", sitting=1).frames()
        while is_first:
            yield None
            time.sleep(0.05)
