"""A lab's own frames, and nodes around the example's. It imports nothing but public names."""

import os
import sys

import numpy as np
from blinks import Blink, BlinkCounter, BlinkTable, SimulatedEyes

from p300flow import Node
from p300flow.frames import Chunk, End, Frame


class Wink(Blink, frozen=True):
    pass


class Note(Frame, frozen=True):
    value: object


class Odd(Frame, frozen=True):
    makers: list[np.random.Generator]


def say_what_is_loaded(node):
    loaded = [name for name in sys.modules if name.startswith(("p300flow.trials", "p300flow.decoding"))]
    print(f"{type(node).__name__} has loaded {loaded}")


class Eyes(SimulatedEyes):
    def frames(self):
        yield from super().frames()
        say_what_is_loaded(self)


class Counter(BlinkCounter):
    def process(self, frame, port):
        if isinstance(frame, End):
            say_what_is_loaded(self)
        return super().process(frame, port)


class Table(BlinkTable):
    def process(self, frame, port):
        if isinstance(frame, End):
            say_what_is_loaded(self)
        return super().process(frame, port)


class Winker(Node):
    outputs = {"out": Wink}

    def process(self, frame, port):
        if isinstance(frame, Chunk):
            yield Wink(0, frame.start, frame.data[0])


class Undeclared(Winker):
    outputs = {"out": Blink}


class Mistyped(Winker):
    def process(self, frame, port):
        return [("uot", wink) for wink in super().process(frame, port)]


class OnlyWinks(BlinkTable):
    inputs = {"in": Wink | Note}


class Unsendable(Node):
    outputs = {"out": Odd}


class NoFrame(Node):
    outputs = {"out": dict}


class ByClass(Node):
    inputs = {"in": Chunk}
    outputs = {"out": Chunk}


class Dice(Node):
    """Draws a number once, and dies at once."""

    def open(self):
        if self.recall("drawn") is None:
            self.remember("drawn", os.urandom(8).hex())
            print(self.recall("drawn"))
            os._exit(1)
        print(self.recall("drawn"))

    def process(self, frame, port):
        yield frame
