"""Windows of a signal that start between two samples.

A point is the best linear estimate from the eight samples around it, for a smooth signal with any offset.
A window's last points make do with the samples up to its end: waiting for those beyond would delay each
decision by 75 ms at 40 samples a second.
"""

import math
from functools import lru_cache

import numpy as np

from p300flow.algorithms.arrays import Array

# Samples used on each side of a point.
REACH = 4
# The width of the signal's assumed correlation, in samples. The error is under 1% up to 0.3 of the rate,
# and up to 0.2 of it at a window's last point.
SMOOTHNESS = 2.0
OFFSET_VARIANCE = 1e3


def snap(position: float) -> float:
    """Remove the rounding error that a sample number picks up on its way through seconds."""
    return round(position * 1e5) / 1e5


def taps(position: float) -> tuple[int, Array]:
    """The first sample and the weights that give a signal's value at a fractional position."""
    whole = math.floor(position)
    if position == whole:
        return whole, np.ones(1)
    return whole - REACH + 1, _weights(snap(position - whole))[0]


def cut(signal: Array, position: float, n_times: int) -> Array:
    """n_times samples of an (n, n_channels) signal from `position` on, repeating its first sample if need be.

    The signal must have at least `position + n_times` samples, and none beyond those is read.
    """
    whole = math.floor(position)
    if position == whole:
        return signal[whole : whole + n_times].astype(np.float64)
    weights, n_early = _weights(snap(position - whole)), max(0, n_times - REACH)
    stop = whole + n_times + 1
    first = stop - 2 * REACH - n_early
    known = signal[first:stop] if first >= 0 else signal.take(np.arange(first, stop), axis=0, mode="clip")
    known = np.ascontiguousarray(known, np.float64)
    # As `sliding_window_view` would give, whose checks take longer than the product.
    row, column = known.shape[1] * known.itemsize, known.itemsize
    around = np.ndarray((n_early, 2 * REACH, known.shape[1]), np.float64, known, strides=(row, row, column))
    return np.concatenate((weights[0] @ around, weights @ known[n_early:]))[-n_times:]


@lru_cache(maxsize=256)
def _weights(fraction: float) -> Array:
    """(REACH, 2 * REACH): for the point between the middle two samples, and for those in each later interval."""
    samples, points = np.arange(2 * REACH), np.arange(REACH - 1, 2 * REACH - 1) + fraction
    weights = np.linalg.solve(_covariance(samples, samples), _covariance(samples, points)).T
    return np.ascontiguousarray(weights / weights.sum(axis=1, keepdims=True))


def _covariance(first: Array, second: Array) -> Array:
    covariance: Array = np.exp(-((np.subtract.outer(first, second) / SMOOTHNESS) ** 2) / 2) + OFFSET_VARIANCE
    return covariance
