import math
from collections import deque
from collections.abc import Iterator
from typing import Annotated

import msgspec
from msgspec.structs import replace

from p300flow.server.frames import Description, End, Frame, Gap
from p300flow.server.node import Node
from p300flow.trials.frames import Score, TrialStart


class Combiner(Node):
    """Averages two scorers' scores of the same flashes. Chain several to combine more.

    weight: the share of the input `first`.
    """

    inputs = {"first": "scores", "second": "scores"}
    outputs = {"out": "scores"}

    weight: Annotated[float, msgspec.Meta(ge=0, le=1)] = 0.5

    def __post_init__(self) -> None:
        self._waiting: dict[str, deque[Frame]] = {port: deque() for port in self.inputs}
        self._in_step = True

    def process(self, frame: Frame, port: str) -> Iterator[Frame]:
        self._waiting[port].append(frame)
        first, second = self._waiting.values()
        while first and second:
            if _identity(first[0]) == _identity(second[0]):
                self._in_step = True
                yield self._merge(first.popleft(), second.popleft())
                continue
            if self._in_step:
                self._in_step = False
                yield Gap("one scorer's frames were lost")
            min(first, second, key=lambda waiting: _progress(waiting[0])).popleft()

    def _merge(self, first: Frame, second: Frame) -> Frame:
        if not (isinstance(first, Score) and isinstance(second, Score)) or first.value is None:
            return first
        if second.value is None:
            return second
        ours, theirs, rest = first.at_delays(), second.at_delays(), 1 - self.weight
        return replace(
            first,
            value=self.weight * first.value + rest * second.value,
            bias=None if first.bias is None or second.bias is None else self.weight * first.bias + rest * second.bias,
            delayed=None if ours is None or theirs is None else self.weight * ours + rest * theirs,
        )


def _identity(frame: Frame) -> tuple[object, ...]:
    return type(frame), getattr(frame, "onset", None), getattr(frame, "segment", None)


def _progress(frame: Frame) -> tuple[int, float]:
    """Orders the frames at which two streams can fall into step again after all others."""
    if isinstance(frame, TrialStart):
        return 1, frame.onset
    if isinstance(frame, Description | End):
        return 2, getattr(frame, "segment", math.inf)
    return 0, 0.0
