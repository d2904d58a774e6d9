"""Takes out of an epoch the slow swings that a gentle high pass lets through."""

from functools import cache

import numpy as np

from p300flow.algorithms.arrays import Array


def without_large_drift(epoch: Array, most: float) -> Array:
    """A standardised epoch (n_times, n_channels), less each channel's best parabola if most of those are large.

    One is large if its root mean square is over `most`, and over `most` times that of what remains. So a larger gain
    is not taken for a drift.
    """
    if len(epoch) < 10:
        return epoch
    weights = _parabolas(len(epoch)).T @ epoch
    drift = (weights * weights).sum(axis=0)
    if drift.max() < most**2 * len(epoch):
        return epoch
    rest = np.maximum((epoch * epoch).sum(axis=0) - drift, len(epoch))
    return epoch - _parabolas(len(epoch)) @ weights if np.mean(drift > most**2 * rest) > 0.5 else epoch


@cache
def _parabolas(n_times: int) -> Array:
    """An orthonormal basis for them, (n_times, 3)."""
    return np.linalg.qr(np.vander(np.linspace(-1, 1, n_times), 3))[0]
