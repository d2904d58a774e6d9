"""Windows of a signal that start between two samples."""

import math
from functools import lru_cache

import numpy as np

from p300flow.algorithms.arrays import Array

# Samples used on each side of a point. Every further one delays a decision by a sample period.
REACH = 4
# Up to this length, one matrix product is several times faster than a sliding window.
LONGEST_MATRIX = 128


def snap(position: float) -> float:
    """Remove the rounding error that a sample number picks up on its way through seconds."""
    return round(position, 5)


def taps(position: float) -> tuple[int, Array]:
    """The first sample and the weights that give a signal's value at a fractional position."""
    whole = math.floor(position)
    if position == whole:
        return whole, np.ones(1)
    return whole - REACH + 1, _lanczos(snap(position - whole))


def cut(signal: Array, position: float, n_times: int) -> Array:
    """n_times samples of an (n, n_channels) signal from `position` on, repeating its ends if need be."""
    first, weights = taps(position)
    stop = first + n_times + len(weights) - 1
    inside = first >= 0 and stop <= len(signal)
    stretch = signal[first:stop] if inside else signal.take(np.arange(first, stop), axis=0, mode="clip")
    if len(weights) == 1:
        return stretch.astype(np.float64)
    if n_times > LONGEST_MATRIX:
        return np.asarray(np.lib.stride_tricks.sliding_window_view(stretch, len(weights), axis=0) @ weights)
    window: Array = _interpolator(snap(position % 1), n_times) @ stretch
    return window


@lru_cache(maxsize=64)
def _interpolator(fraction: float, n_times: int) -> Array:
    matrix = np.zeros((n_times, n_times + 2 * REACH))
    matrix[:, : 2 * REACH] = _lanczos(fraction)
    # Reading the rows back one shorter shifts each a place to the right of the one above.
    return matrix.ravel()[:-n_times].reshape(n_times, -1)


@lru_cache(maxsize=256)
def _lanczos(fraction: float) -> Array:
    distances = np.arange(-REACH + 1, REACH + 1) - fraction
    weights: Array = np.sinc(distances) * np.sinc(distances / REACH)
    weights /= weights.sum()
    return weights
