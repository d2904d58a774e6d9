"""Windows of a signal that start between two samples."""

import math
from functools import lru_cache

import numpy as np

from p300flow.algorithms.arrays import Array

# Samples used on each side of a point. Every further one delays a decision by a sample period.
REACH = 4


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
    rows = np.arange(first, first + n_times + len(weights) - 1)
    stretch = signal.take(rows, axis=0, mode="clip")
    window: Array = np.lib.stride_tricks.sliding_window_view(stretch, len(weights), axis=0) @ weights
    return window


@lru_cache(maxsize=256)
def _lanczos(fraction: float) -> Array:
    distances = np.arange(-REACH + 1, REACH + 1) - fraction
    weights: Array = np.sinc(distances) * np.sinc(distances / REACH)
    weights /= weights.sum()
    return weights
