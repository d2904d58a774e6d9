"""Iterative estimate of the P300 subspace (Rivet and Souloumiac, GRETSI 2007, Algorithm 1)."""

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.xdawn import whitener

# For convergence only: the result does not depend on them.
MAX_ITERATIONS = 200
TOLERANCE = 1e-10


def fit_subspace(targets: Array, power: Array, n_components: int) -> Array:
    """Filters (n_channels, n_components), each orthogonal to those before it.

    targets: the target epochs, (n_targets, n_times, n_channels). power: X'X, (n_channels, n_channels).
    The reference r is a copy of the kernel at each target, so X'r is the targets' sum times the kernel.
    """
    random, total = np.random.default_rng(0), targets.sum(axis=0)
    filters = np.zeros((len(power), n_components))
    remaining = np.eye(len(power))
    for component in range(min(n_components, whitener(power).shape[1])):
        white = remaining @ whitener(remaining.T @ power @ remaining)
        kernel = random.normal(size=len(total))
        for _ in range(MAX_ITERATIONS):
            found = white @ (white.T @ (total.T @ kernel))
            sources = targets @ found
            previous, kernel = kernel, np.linalg.eigh(sources.T @ sources).eigenvectors[:, -1]
            if abs(abs(previous @ kernel) - 1) < TOLERANCE:
                break
        filters[:, component] = found
        remaining = np.linalg.svd(filters[:, : component + 1]).U[:, component + 1 :]
    return filters
