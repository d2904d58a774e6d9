"""The delay between a marker and its response, where it is not the calibration's.

A linear scorer's weights are moved along the epoch, so one epoch is scored at every delay, and a decision
waits for no more signal than it would at one. The delay is then a hidden state that the letters share: it
mostly stays, drifts a little, and now and then jumps.
"""

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.toeplitz import block_toeplitz

# Seconds by which a response is later than in the calibration. A miss of half a step costs next to nothing.
DELAYS = np.arange(-14, 15) * 0.01
ON_TIME = len(DELAYS) // 2
# The chance that the delay differs at the first letter, and that it jumps between two letters.
DIFFERS_AT_FIRST = 0.2
JUMPS = 0.03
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
    """The same probabilities one letter later."""
    drift = np.exp(-0.5 * ((DELAYS - DELAYS[:, None]) / DRIFT) ** 2)
    changed, unchanged = timing[:-1].copy(), (1 - BEGINS_TO_DRIFT) * timing[-1]
    changed[ON_TIME] += timing[-1] - unchanged
    changed = changed @ (drift / drift.sum(axis=1, keepdims=True))
    after_a_jump = np.append(np.full(len(DELAYS), 0.75 / len(DELAYS)), 0.25)
    later: Array = (1 - JUMPS) * np.append(changed, unchanged) + JUMPS * after_a_jump
    return later


def by_delay(timing: Array) -> Array:
    """The probability of each delay, (n_delays,), whether or not it has changed on the way."""
    merged = timing[:-1].copy()
    merged[ON_TIME] += timing[-1]
    return merged


def likeliest_delay(chances: Array) -> float:
    """In seconds: the mean of the highest peak of the delays' probabilities, (n_delays,)."""
    peak = np.convolve(chances, (1, 1, 1), "same").argmax()
    near = slice(max(0, peak - 2), peak + 3)
    return float(np.average(DELAYS[near], weights=chances[near]))
