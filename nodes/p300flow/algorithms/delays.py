"""The delay between a marker and its response, where it is not the calibration's.

A linear scorer's weights are moved along the epoch, so one epoch is scored at every delay, and a decision
waits for no more signal than it would at one. The delay is then a hidden state that the letters share: it
mostly stays, drifts a little, and now and then jumps.
"""

from functools import cache

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.toeplitz import block_toeplitz

# Unless a constant gives another reason, it was chosen on calibration letters (docs/benchmarks.md).

# Seconds by which a response is later than in the calibration. A miss of half a step costs next to nothing.
DELAYS = np.arange(-14, 15) * 0.01
ON_TIME = len(DELAYS) // 2
# The chance that the delay differs at the first letter, and that it jumps between two letters.
DIFFERS_AT_FIRST = 0.2
JUMPS = 0.03
# The share of the jumps that are back to the calibration's delay.
JUMPS_BACK = 0.25
# How far a delay that has once changed drifts from one letter to the next, in seconds.
DRIFT = 0.008
# The chance that one which has not begins to.
BEGINS_TO_DRIFT = 0.05


def delayed_weights(weights: Array, rate: float, lagged: Array | None = None) -> Array:
    """Weights (n_delays, n_times * n_channels) that score an epoch as if it had been cut at each delay.

    weights: (n_times, n_channels). lagged: the noise's covariance at each lag, as `lagged_covariances` gives it.
    With that, the weights that move out of the epoch are made up for by the samples that predict theirs.
    """
    n_times, n_channels = weights.shape
    margin = 0 if lagged is None else int(np.ceil(DELAYS[-1] * rate))
    offsets = np.arange(-margin, n_times + margin)[:, None] - np.arange(n_times)
    moved: Array = (np.sinc(offsets - rate * DELAYS[:, None, None]) @ weights).reshape(len(DELAYS), -1)
    if lagged is not None:
        covariance = block_toeplitz(np.pad(lagged, ((0, 2 * margin), (0, 0), (0, 0))))
        inside = slice(margin * n_channels, (margin + n_times) * n_channels)
        moved = np.linalg.solve(covariance[inside, inside], covariance[inside] @ moved.T).T
    moved[ON_TIME] = weights.ravel()
    return np.ascontiguousarray(moved)


def first_timing() -> Array:
    """Probabilities (n_delays + 1,): that the delay has changed to each of DELAYS, and last that it has not."""
    return np.append(np.full(len(DELAYS), DIFFERS_AT_FIRST / len(DELAYS)), 1 - DIFFERS_AT_FIRST)


def next_timing(timing: Array) -> Array:
    """The probabilities of `first_timing`, (n_delays + 1,), one letter later: a step of their Markov chain."""
    later: Array = timing.dot(_transitions())
    return later


@cache
def _transitions() -> Array:
    """From each state of the timing, in a row, to each."""
    drift = np.exp(-0.5 * ((DELAYS - DELAYS[:, None]) / DRIFT) ** 2)
    steady = np.pad(drift / drift.sum(axis=1, keepdims=True), (0, 1))
    steady[-1] = BEGINS_TO_DRIFT * steady[ON_TIME]
    steady[-1, -1] = 1 - BEGINS_TO_DRIFT
    after_a_jump = np.append(np.full(len(DELAYS), (1 - JUMPS_BACK) / len(DELAYS)), JUMPS_BACK)
    transitions: Array = (1 - JUMPS) * steady + JUMPS * after_a_jump
    return transitions


def by_delay(timing: Array) -> Array:
    """The probability of each delay, (n_delays,), whether or not it has changed on the way."""
    merged = timing[:-1].copy()
    merged[ON_TIME] += timing[-1]
    return merged


def likeliest_delay(chances: Array) -> float:
    """In seconds: the mean of the highest peak of the delays' probabilities, (n_delays,)."""
    values = chances.tolist()
    peak = max(range(len(values)), key=lambda middle: sum(values[max(0, middle - 1) : middle + 2]))
    near = slice(max(0, peak - 2), peak + 3)
    return float(DELAYS[near].dot(chances[near])) / (sum(values[near]) or 1.0)
