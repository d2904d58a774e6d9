"""A graph that is no speller: it finds blinks and writes them to a table. Run `p300flow run examples/blinks.json`."""

import time
from pathlib import Path

import numpy as np

from p300flow import Node, Sink, Source
from p300flow.frames import Chunk, Description, Frame


class Blink(Frame, frozen=True):
    number: int
    start: int
    sizes: np.ndarray


class SimulatedEyes(Source):
    outputs = {"out": "signal"}
    seconds: int = 20
    speed: float = 1.0

    def frames(self):
        yield Description(100.0, ("Fp1", "Fp2"), "uV")
        random, blink = np.random.default_rng(0), 200 * np.exp(-(np.linspace(-6, 6, 100) ** 2))
        for second in range(self.seconds):
            yield Chunk(100 * second, random.normal(0, 10, (100, 2)) + blink[:, None])
            yield None  # Lets the chunk leave before the wait.
            time.sleep(1 / self.speed)


class BlinkCounter(Node):
    outputs = {"out": Blink}
    changeable = ("threshold",)
    threshold: float = 100.0

    def __post_init__(self):
        self.count, self.is_closed = 0, False

    def process(self, frame, port):
        if isinstance(frame, Chunk):
            for sample, sizes in enumerate(frame.data, frame.start):
                if not self.is_closed and sizes.mean() > self.threshold:
                    self.count, self.is_closed = self.count + 1, True
                    yield Blink(self.count, sample, sizes)
                self.is_closed &= sizes.mean() > self.threshold / 4
        yield frame


class BlinkTable(Sink):
    inputs = {"in": Blink}
    path: str = "blinks.csv"

    def process(self, frame, port):
        if isinstance(frame, Blink):
            with Path(self.path).open("a") as table:
                print(frame.number, frame.start, round(frame.sizes.max()), sep=",", file=table)
