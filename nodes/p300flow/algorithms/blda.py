"""Bayesian linear discriminant analysis (Hoffmann et al. 2008, after MacKay 1992)."""

from typing import NamedTuple

import numpy as np

from p300flow.algorithms.arrays import Array

# For convergence only: the result does not depend on them.
MAX_ITERATIONS = 500
TOLERANCE = 1e-9


class Ridge(NamedTuple):
    weights: Array
    penalty: float


def fit_blda(features: Array, is_target: Array) -> Array:
    """Weights (n_features,) of a ridge regression whose penalty maximises the evidence.

    features: (n_flashes, n_features). is_target: (n_flashes,). The bias is not penalised.
    """
    centred = features - features.mean(axis=0)
    return fit_ridge(centred.T @ centred, centred.T @ regression_labels(is_target), is_target).weights


def regression_labels(is_target: Array) -> Array:
    """(n_flashes,): N / N1 for targets and -N / N2 for the rest, with which least squares gives Fisher's LDA."""
    labels: Array = np.where(is_target, len(is_target) / is_target.sum(), -len(is_target) / (~is_target).sum())
    return labels


def fit_ridge(scatter: Array, products: Array, is_target: Array) -> Ridge:
    """w = (Z'Z + penalty I)^-1 Z't, with the penalty from MacKay's fixed-point updates of the two precisions.

    scatter: Z'Z (n_features, n_features). products: Z't (n_features,), for centred features Z and labels t.
    """
    values, vectors = np.linalg.eigh(scatter)
    kept = values > 1e-12 * values.max()
    values, vectors = values[kept], vectors[:, kept]
    projected = vectors.T @ products
    if not projected.any():
        return Ridge(np.zeros(len(scatter)), 1.0)

    # Only the ratio of the two precisions shapes the weights. The bounds keep it finite where the
    # features explain nothing, or everything.
    penalty, label_power = float(values.mean()), np.sum(regression_labels(is_target) ** 2)
    least, most = 1e-10 * penalty, 1e6 * values.max()
    for _ in range(MAX_ITERATIONS):
        weights = projected / (values + penalty)
        effective = np.sum(values / (values + penalty))
        residual = label_power - weights @ (2 * projected - values * weights)
        weight_precision = effective / (weights @ weights)
        noise_variance = residual / (len(is_target) - effective)
        previous, penalty = penalty, min(max(weight_precision * noise_variance, least), most)
        if abs(penalty - previous) < TOLERANCE * penalty:
            break
    return Ridge(vectors @ (projected / (values + penalty)), penalty)
