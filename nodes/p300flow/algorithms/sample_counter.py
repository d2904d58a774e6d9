"""Finds lost samples by a board's own counter, which may step by two, wrap anywhere, or count packets."""

import math
from collections import Counter

import numpy as np

from p300flow.algorithms.arrays import Array

# A counter is believed once it has made its usual step this often, and more often than all others together.
LEAST_STEPS = 3
# So that a counter with no order in it cannot fill the memory.
MOST_KINDS = 256


class SampleCounter:
    """Numbers the samples, and leaves gaps where the counter shows that some were lost."""

    def __init__(self) -> None:
        self._steps: Counter[float] = Counter()
        self._packet_sizes: Counter[int] = Counter()
        self._count: float | None = None
        self._lowest, self._highest = math.inf, -math.inf
        self._n_seen = self._packet_began = 0
        self.last, self.n_lost = -1, 0

    def numbers(self, counts: Array, highest_number: float = math.inf) -> Array:
        """counts: (n_times,). highest_number: what the time that has passed allows. A leap past it is no loss."""
        steps = np.diff(counts, prepend=counts[0] if self._count is None else self._count)
        self._learn(counts, steps)
        lost = self._lost_before(steps)
        if self.last + len(counts) + lost.sum() > highest_number:
            lost[:] = 0
        numbers: Array = self.last + np.cumsum(1 + lost)
        self.last, self.n_lost = int(numbers[-1]), self.n_lost + int(lost.sum())
        return numbers

    def _learn(self, counts: Array, steps: Array) -> None:
        self._count = float(counts[-1])
        self._lowest, self._highest = min(self._lowest, counts.min()), max(self._highest, counts.max())
        starts = [self._packet_began, *(self._n_seen + np.flatnonzero(steps)).tolist()]
        self._n_seen, self._packet_began = self._n_seen + len(counts), starts[-1]
        if len(self._steps) < MOST_KINDS:
            self._steps.update(steps[steps != 0].tolist())
            self._packet_sizes.update(np.diff(starts).tolist())

    def _lost_before(self, steps: Array) -> Array:
        usual, times = self._steps.most_common(1)[0] if self._steps else (0.0, 0)
        if usual <= 0 or times < LEAST_STEPS or 2 * times <= self._steps.total():
            return np.zeros(len(steps), dtype=np.int64)
        # Steps that are no multiple of the usual one show that other sensors' packets share the counter.
        if sum(count for step, count in self._steps.items() if step > 0 and step % usual) >= LEAST_STEPS:
            return np.zeros(len(steps), dtype=np.int64)
        # The values seen so far never go beyond a whole turn, so no loss is invented. In the first turn they may fall
        # short of one, and the rest of that loss is left to the clock.
        turn = self._highest - self._lowest + usual
        packets = np.round(np.where(steps < 0, steps + turn, steps) / usual).clip(1).astype(np.int64) - 1
        lost: Array = packets * self._packet_sizes.most_common(1)[0][0]
        return lost
