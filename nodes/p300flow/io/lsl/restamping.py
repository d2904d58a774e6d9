"""Times a stream by its arrival, for a sender that does not stamp with the LSL clock."""

import math
from collections import deque

from p300flow.algorithms.timeline import CLOCK_STEP_SECONDS

MEMORY_SECONDS = 10


class ArrivalOffset:
    """The quickest recent delivery sets the offset, which keeps the sender's own spacing."""

    def __init__(self) -> None:
        # The least lag of each second.
        self._lags: deque[tuple[int, float]] = deque()
        self._previous_stamp = -math.inf

    def update(self, stamp: float, arrived: float) -> float:
        """What to add to the sender's stamps, now that this one has arrived."""
        lags, second, lag = self._lags, int(arrived), arrived - stamp
        if not math.isfinite(lag):
            return min((lag for _, lag in lags), default=0.0)
        # Lags from before a step back would pass for quicker deliveries. Every clock that counts from zero
        # makes such a step, because liblsl replaces a stamp of exactly 0 by its own clock.
        if stamp < self._previous_stamp - CLOCK_STEP_SECONDS:
            lags.clear()
        self._previous_stamp = stamp
        lags.append((second, min(lag, lags.pop()[1]) if lags and lags[-1][0] == second else lag))
        while lags[0][0] < second - MEMORY_SECONDS:
            lags.popleft()
        return min(lag for _, lag in lags)
