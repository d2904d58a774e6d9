"""Filling in samples that are not numbers."""

import itertools

import numpy as np

from p300flow.algorithms.arrays import Array

# No amplifier gives more in any unit, and squares of larger values would overflow downstream.
LARGEST_VALUE = 1e15


def hold_last_good(signal: Array, previous: Array) -> tuple[Array, Array]:
    """Replace NaN and infinity by each channel's last good value.

    signal: (n_times, n_channels). previous: (n_channels,), the last good values before it, or NaN.
    Returns the filled signal, NaN only where a channel has had no good value yet, and the share of
    channels that were bad at each time, (n_times,).
    """
    good = np.abs(signal) < LARGEST_VALUE
    rows = np.maximum.accumulate(np.where(good, np.arange(1, len(signal) + 1)[:, None], 0), axis=0)
    filled = np.take_along_axis(np.vstack((previous, signal)), rows, axis=0)
    return filled, 1 - good.mean(axis=1)


def samples_at_rest(signal: Array, previous: Array, n_before: Array) -> Array:
    """For each sample of a signal (n_times, n_channels), for how many samples its channel has not moved.

    previous, n_before: (n_channels,), the sample before these and its result. A filter's last ringing is no move.
    """
    steps = np.nan_to_num(np.abs(np.diff(signal, axis=0, prepend=previous[None])))
    has_moved, rows = steps > 1e-6 * steps.max(axis=1, keepdims=True), np.arange(1, len(signal) + 1)[:, None]
    counts: Array = rows - np.maximum.accumulate(np.where(has_moved, rows, -n_before), axis=0)
    return counts


def constant_runs(values: Array) -> list[tuple[int, int]]:
    """(start, stop) of each run of equal, non-zero values in a (n,) array."""
    edges = np.flatnonzero(np.diff(values.astype(np.float64), prepend=0, append=0)).tolist()
    return [(start, stop) for start, stop in itertools.pairwise(edges) if values[start]]
