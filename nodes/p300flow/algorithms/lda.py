"""Linear discriminant analysis."""

import numpy as np

from p300flow.algorithms.arrays import Array


def within_classes(features: Array, is_target: Array) -> tuple[Array, Array, Array]:
    """Features (n_flashes, ...) less their class's mean, the difference of the means, and their midpoint."""
    target, other = features[is_target].mean(axis=0), features[~is_target].mean(axis=0)
    centred = features - other
    centred[is_target] -= target - other
    return centred, target - other, (target + other) / 2


def fit_lda(features: Array, is_target: Array) -> Array:
    """Fisher's (1936) weights C^-1 (m1 - m0), (n_features,), for features (n_flashes, n_features). No shrinkage."""
    centred, difference, _ = within_classes(features, is_target)
    weights: Array = np.linalg.pinv(centred.T @ centred / len(centred), rcond=1e-12, hermitian=True) @ difference
    return weights
