"""Bayesian linear discriminant analysis (Hoffmann et al. 2008, after MacKay 1992)."""

import numpy as np

from p300flow.algorithms.arrays import Array

MAX_ITERATIONS = 500
TOLERANCE = 1e-9


def fit_blda(features: Array, is_target: Array) -> Array:
    """Weights (n_features,) of a ridge regression whose penalty maximises the evidence.

    features: (n_flashes, n_features). is_target: (n_flashes,). The bias is not penalised.
    """
    n_flashes = len(features)
    labels = np.where(is_target, n_flashes / is_target.sum(), -n_flashes / (~is_target).sum())
    centred = features - features.mean(axis=0)
    values, vectors = np.linalg.eigh(centred.T @ centred)
    kept = values > 1e-12 * values.max()
    values, vectors = values[kept], vectors[:, kept]
    projected = vectors.T @ (centred.T @ labels)
    if not projected.any():
        return np.zeros(features.shape[1])

    # Only the ratio of the two precisions shapes the weights. The bounds keep it finite where the
    # features explain nothing, or everything.
    ridge = values.mean()
    for _ in range(MAX_ITERATIONS):
        weights = projected / (values + ridge)
        effective = np.sum(values / (values + ridge))
        residual = labels @ labels - weights @ (2 * projected - values * weights)
        weight_precision = effective / (weights @ weights)
        noise_variance = residual / (n_flashes - effective)
        previous = ridge
        ridge = np.clip(weight_precision * noise_variance, 1e-10 * values.mean(), 1e6 * values.max())
        if abs(ridge - previous) < TOLERANCE * ridge:
            break
    result: Array = vectors @ (projected / (values + ridge))
    return result
