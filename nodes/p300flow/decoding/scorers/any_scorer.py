"""Gives a scorer whose inside is unknown what the voter needs in order to follow a delay and a gain."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.delays import DELAYS, ON_TIME
from p300flow.trials.frames import Epoch, Score

# Every second delay is scored. A score changes over about 100 ms, so those between are interpolated.
TRIED = DELAYS[ON_TIME % 2 :: 2]


def score_at_delays(scores_of: Callable[[Array], Array], epoch: Epoch, rate: float | None) -> Score:
    """scores_of: from epochs (n, n_times, n_channels) to scores (n,). rate: None if the epoch holds features."""
    assert epoch.data is not None
    data, delayed = epoch.data / epoch.change.gain, None
    if rate:
        delayed = np.interp(DELAYS, TRIED, scores_of(_shifts(len(data), rate) @ data))
    value = float(scores_of(data[None])[0] if delayed is None else delayed[ON_TIME])
    delayed = delayed if delayed is not None and np.isfinite(delayed).all() else None
    return Score(epoch.onset, epoch.cells, value, None, epoch.change, None, delayed)


@lru_cache(maxsize=4)
def _shifts(n_times: int, rate: float) -> Array:
    """(n_tried, n_times, n_times): each gives an epoch as if it had been cut that much later.

    What lies beyond its ends is mirrored, which keeps the power that scorers of covariances go by.
    """
    mirrored = np.pad(np.eye(n_times), ((n_times, n_times), (0, 0)), mode="symmetric")
    offsets = np.arange(n_times)[:, None] - np.arange(-n_times, 2 * n_times)
    shifts: Array = np.sinc(offsets + rate * TRIED[:, None, None]) @ mirrored
    shifts[ON_TIME // 2] = np.eye(n_times)
    return shifts
