"""Channels that carry nothing of their own."""

import numpy as np

from p300flow.algorithms.arrays import Array


def flat_channels(signal: Array) -> list[int]:
    """Channels of an (n_times, n_channels) signal that are missing, or nearly always stand still."""
    with np.errstate(invalid="ignore"):
        moves = np.abs(np.diff(signal, axis=0)) > 0
    return np.flatnonzero(moves.sum(axis=0) <= 0.02 * len(moves)).tolist()


def copied_channels(signal: Array) -> list[tuple[int, int]]:
    """(copy, original) for each live channel that repeats an earlier one, up to gain and offset."""
    with np.errstate(invalid="ignore"):
        steps = np.nan_to_num(np.diff(signal.astype(np.float64), axis=0), posinf=0, neginf=0)
    products = steps.T @ steps
    size = np.sqrt(np.diag(products))
    same = np.tril(np.abs(products) > (1 - 1e-9) * np.outer(size, size), k=-1)
    return [(int(copy), int(same[copy].argmax())) for copy in np.flatnonzero(same.any(axis=1))]
