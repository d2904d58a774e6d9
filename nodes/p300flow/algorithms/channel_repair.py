"""Rebuilds channels that have gone bad from the others, whose relation to them the calibration showed."""

import numpy as np

from p300flow.algorithms.arrays import Array

# A channel is bad if it is this many times further than usual from what the others predict,
STRAY = 4.0
# or this much smaller than usual.
FLAT = 0.02
SHRINKAGE = 0.02


def precision(samples: Array) -> Array:
    """The inverse covariance (n_channels, n_channels) of standardised samples (n_times, n_channels)."""
    return np.linalg.inv(samples.T @ samples / len(samples) + SHRINKAGE * np.eye(samples.shape[1]))


def repair_channels(epoch: Array, precision: Array, alive: Array) -> tuple[Array, list[int]]:
    """A standardised epoch (n_times, n_channels) with up to a third of its channels rebuilt, and which they are.

    alive: (n_channels,), False for a channel that was flat in the calibration too.
    """
    bad = (alive & (epoch.max(axis=0) - epoch.min(axis=0) < FLAT)).nonzero()[0].tolist()
    while len(bad) <= len(alive) // 3:
        repaired, diagonal = epoch, precision.diagonal()
        if bad:
            update = np.linalg.solve(precision[np.ix_(bad, bad)], precision[bad])
            repaired = epoch.copy()
            repaired[:, bad] -= epoch @ update.T
            diagonal = diagonal - np.sum(precision[bad] * update, axis=0)
        errors = repaired.dot(precision)
        strays = (errors * errors).sum(axis=0) / np.maximum(diagonal, 1e-9)
        if strays.item(worst := int(strays.argmax())) < STRAY**2 * len(epoch):
            return repaired, bad
        bad.append(worst)
    # With so many astray it is the whole head that moved, and the others are no guide.
    return epoch, []
