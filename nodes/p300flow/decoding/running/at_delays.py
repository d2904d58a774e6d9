"""Lets the voter follow a delay with a lab's own scorer, if that asks for it."""

from collections.abc import Iterable
from copy import copy, deepcopy
from typing import Any

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.decoding.scorers.any_scorer import score_at_delays
from p300flow.server.errors import InputError
from p300flow.server.frames import Description, Frame
from p300flow.server.node import Node, Output
from p300flow.server.wrapper import Wrapper
from p300flow.trials.frames import Epoch, Score


class AtDelays(Wrapper):
    """Copies of the scorer add the scores at other delays, so it sees each epoch once, and its state is its own."""

    def __post_init__(self) -> None:
        # None while the epochs hold features.
        self._rate: float | None = None

    def process(self, frame: Frame, port: str) -> Iterable[Output]:
        if type(frame) is Description:
            self._rate = None if frame.features else frame.rate
        if type(frame) is not Epoch or frame.data is None:
            return self.inner.process(frame, port)
        before = _twin(self.node)
        plain = Epoch(frame.onset, frame.cells, frame.data / frame.change.gain, change=frame.change)
        outputs = list(self.inner.process(plain, port))
        own = outputs[0] if len(outputs) == 1 else None
        if not isinstance(own, Score) or own.value is None or own.delayed is not None:
            return outputs

        def scores_of(epochs: Array) -> Array:
            tries = (_twin(before).process(Epoch(plain.onset, plain.cells, data), port) for data in epochs)
            return np.array([getattr(next(iter(frames), None), "value", None) for frames in tries], dtype=np.float64)

        score = score_at_delays(scores_of, frame, self._rate)
        # One that is random, or that answers late, keeps its own score.
        return [score if (own.onset, own.value) == (score.onset, score.value) else own]


def _twin(node: Node) -> Node:
    """A copy that shares nothing with the node. `deepcopy` alone would set its state up afresh."""
    twin = copy(node)
    copied: dict[int, Any] = {id(node): twin}
    try:
        for name in node.__struct_fields__:
            setattr(twin, name, deepcopy(getattr(node, name), copied))
        vars(twin).update(deepcopy(vars(node), copied))
    except TypeError as error:
        raise InputError(f"it has is_tried_at_delays = True, but cannot be copied: {error}") from error
    return twin
