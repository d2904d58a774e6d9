"""What the runtime adds around a user's own node: the voter's protection for a scorer, and a watch for NaN."""

import logging
from copy import copy, deepcopy
from typing import Any

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.decoding.scorers.any_scorer import score_at_delays
from p300flow.server.findings import Finding, note
from p300flow.server.frames import Chunk, Frame
from p300flow.server.node import Node, Output
from p300flow.trials.frames import Epoch, Score

log = logging.getLogger(__name__)

# A filter of finite length is over a lost sample within this many seconds.
NAN_SECONDS = 2.0


def scored_at_delays(node: Node, epoch: Epoch, port: str, rate: float | None) -> list[Output]:
    """What a scorer makes of an epoch. Copies of the scorer add the scores at other delays, so its state is its own."""
    assert epoch.data is not None
    before, plain = _twin(node), Epoch(epoch.onset, epoch.cells, epoch.data / epoch.change.gain, change=epoch.change)
    outputs = list(node.process(plain, port) or ())
    if len(outputs) != 1 or not isinstance(own := outputs[0], Score) or own.value is None or own.delayed is not None:
        return outputs

    def scores_of(epochs: Array) -> Array:
        tries = (_twin(before).process(Epoch(epoch.onset, epoch.cells, data), port) for data in epochs)
        return np.array([getattr(next(iter(frames), None), "value", None) for frames in tries], dtype=np.float64)

    score = score_at_delays(scores_of, epoch, rate)
    # One that is random, or that answers late, keeps its own score.
    return [score if (own.onset, own.value) == (score.onset, score.value) else own]


def _twin(node: Node) -> Node:
    """A copy that shares nothing with the node. `deepcopy` alone would set its state up afresh."""
    twin = copy(node)
    copied: dict[int, Any] = {id(node): twin}
    for name in node.__struct_fields__:
        setattr(twin, name, deepcopy(getattr(node, name), copied))
    vars(twin).update(deepcopy(vars(node), copied))
    return twin


class NanWatch:
    """A recursive filter that has once been given NaN gives nothing else from then on."""

    def __init__(self, name: str, node: Node) -> None:
        self._name, self._findings, self._n_spoilt = name, node.findings, 0

    def see(self, given: Chunk, made: list[tuple[str, Frame]], rate: float) -> None:
        lasts = [frame.data[-1] for _, frame in made if type(frame) is Chunk and len(frame.data)]
        if not lasts:
            return
        is_spoilt = np.isnan(lasts[-1]).mean() > 0.5 and np.isnan(given.data).mean() < 0.5
        self._n_spoilt, finding = (self._n_spoilt + len(given.data)) * bool(is_spoilt), None
        if self._n_spoilt > NAN_SECONDS * rate:
            finding = Finding(
                f"The node {self._name} gives NaN for samples that are numbers. Lost samples come as NaN, which stays "
                "in a filter's state: put that node after a bandpass or a notch, which fill them in.",
                True,
            )
            if "nan" not in self._findings:
                log.error("%s", finding.problem)
        note(self._findings, "nan", finding)
