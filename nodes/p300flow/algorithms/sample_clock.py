"""Sound times for samples that arrive in bunches, from an amplifier whose clock runs a little fast or slow.

Transport only ever adds to a sample's lag. So the quickest arrival of each second is taken, and a line through
those gives the times.
"""

from collections import deque

import numpy as np

from p300flow.algorithms.arrays import Array

# Unless a constant gives another reason, it is a guess that holds on the streams and files that the tests imitate.
SECONDS_KEPT, SECONDS_FOR_A_SLOPE = 60, 5
# If for two seconds running every sample is this much later than the line, some have been lost unseen.
JUMP_SECONDS = 0.04
# The most by which a change in the line may stretch the time between two samples.
MOST_STRETCH = 0.05


class SampleClock:
    def __init__(self, rate: float) -> None:
        self._rate = rate
        # For each second: a sample's time by its number, and its lag, which is the least of that second.
        self._quickest: deque[tuple[float, float]] = deque(maxlen=SECONDS_KEPT)
        self._latest: list[tuple[float, float]] = []
        self._last: tuple[float, float] | None = None

    def stamps(self, numbers: Array, arrived: float) -> Array:
        """numbers: the samples' own, counting those that are known to be lost. arrived: when the last one came."""
        times = numbers / self._rate
        self._see(float(times[-1]), arrived - float(times[-1]))
        lags = self._lag_at(times)
        if self._last:
            room = MOST_STRETCH * (times - self._last[0])
            lags = lags.clip(self._last[1] - room, self._last[1] + room)
        self._last = float(times[-1]), float(lags[-1])
        stamps: Array = times + lags
        return stamps

    def number_at(self, moment: float) -> float:
        """The number of the sample that is taken at that moment; infinite before any has come."""
        return (moment - self._last[1]) * self._rate if self._last else np.inf

    def _see(self, time: float, lag: float) -> None:
        if self._latest and int(time) == int(self._latest[-1][0]):
            self._latest[-1] = min(self._latest[-1], (time, lag), key=lambda point: point[1])
            return
        if len(self._latest) == 2:
            excess = min(point[1] - float(self._lag_at(np.array(point[0]))) for point in self._latest)
            if len(self._quickest) >= SECONDS_FOR_A_SLOPE and excess > JUMP_SECONDS:
                self._quickest = deque(((at, least + excess) for at, least in self._quickest), SECONDS_KEPT)
                self._last = None
            oldest = self._latest.pop(0)
            # One slow second is a stall, and says nothing of the clock.
            if (
                len(self._quickest) < SECONDS_FOR_A_SLOPE
                or oldest[1] < self._lag_at(np.array(oldest[0])) + JUMP_SECONDS
            ):
                self._quickest.append(oldest)
        self._latest.append((time, lag))

    def _lag_at(self, times: Array) -> Array:
        if len(self._quickest) < SECONDS_FOR_A_SLOPE:
            return np.full(times.shape, min(lag for _, lag in (*self._quickest, *self._latest)))
        at, lags = np.array(self._quickest).T
        slope = float(np.polyfit(at - at[0], lags, 1)[0])
        on_the_line: Array = slope * times + np.quantile(lags - slope * at, 0.25)
        return on_the_line
