"""Rebuilds channels that have gone bad from the others, whose relation to them the calibration showed."""

import numpy as np

from p300flow.algorithms.arrays import Array

# Unless a constant gives another reason, it is a guess that holds on the recordings of docs/benchmarks.md.

# A channel is bad if it is this many times further than usual from what the others predict,
STRAY = 4.0
# or this much smaller than usual.
FLAT = 0.02
SHRINKAGE = 0.02


def precision(samples: Array) -> Array:
    """The inverse covariance (n_channels, n_channels) of standardised samples (n_times, n_channels)."""
    return np.linalg.inv(samples.T @ samples / len(samples) + SHRINKAGE * np.eye(samples.shape[1]))


def repair_channels(epoch: Array, precision: Array, alive: Array, size: float = 1.0) -> tuple[Array, list[int]]:
    """A standardised epoch (n_times, n_channels) with its bad channels rebuilt, and which they are.

    Bad channels b become their conditional mean given the good ones g, -P_bb^-1 P_bg x_g, for the precision P.
    Flat channels always are, and those that are astray if no more than a third are then bad.
    alive: (n_channels,), False for a channel that was flat in the calibration too.
    size: how many times larger than in the calibration the whole signal is.
    """
    flat = (alive & (epoch.max(axis=0) - epoch.min(axis=0) < FLAT * size)).nonzero()[0].tolist()
    bad = list(flat)
    while len(bad) <= len(alive) // 3:
        repaired, diagonal = _rebuilt(epoch, precision, bad)
        errors = repaired.dot(precision)
        strays = (errors * errors).sum(axis=0) / np.maximum(diagonal, 1e-9)
        if strays.item(worst := int(strays.argmax())) < (STRAY * size) ** 2 * len(epoch):
            return repaired, bad
        bad.append(worst)
    # With so many astray it is the whole head that moved, and the others are no guide.
    return _rebuilt(epoch, precision, flat)[0], flat


def distance_mahalanobis(epoch: Array, precision: Array) -> float:
    """The mean squared Mahalanobis distance of an epoch's samples, over that of the calibration's.

    epoch: standardised samples x, (n_times, n_channels). precision: P, (n_channels, n_channels), as `precision` gives.
    The result is mean(x' P x) / trace(P C), for the calibration's covariance C (Mahalanobis 1936). It is about 1 for
    EEG like the calibration's, and noise that has no head under it stands out at any size.
    """
    usual = len(precision) - SHRINKAGE * float(precision.trace())
    return min(max(float(np.vdot(epoch.dot(precision), epoch)) / (len(epoch) * usual), 1e-6), 1e6)


def _rebuilt(epoch: Array, precision: Array, bad: list[int]) -> tuple[Array, Array]:
    """The epoch with those channels as the others predict them, and the diagonal of the others' own precision."""
    if not bad:
        return epoch, precision.diagonal()
    update = np.linalg.solve(precision[np.ix_(bad, bad)], precision[bad])
    repaired = epoch.copy()
    repaired[:, bad] -= epoch @ update.T
    return repaired, precision.diagonal() - np.sum(precision[bad] * update, axis=0)
