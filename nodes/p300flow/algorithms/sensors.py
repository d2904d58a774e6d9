"""Sensor selection by backward elimination (Cecotti et al., J. Neural Eng. 8(1), 2011).

A criterion takes the channels that are left, and gives its value for them and its value without each.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.blda import fit_blda, fit_ridge, regression_labels
from p300flow.algorithms.xdawn import best_filters, signal_power, target_response

Criterion: TypeAlias = Callable[[list[int]], tuple[float, Array]]
# Held-out scores (n_flashes, n_candidates) to the accuracy of each candidate.
Accuracy: TypeAlias = Callable[[Array], Array]


class Ranking(NamedTuple):
    # Best first.
    channels: list[int]
    # The criterion by the number of channels left.
    curve: dict[int, float]


class Powers(NamedTuple):
    """`evoked` (n_times, n_channels) is G with G'G = A1'D1'D1 A1, and `total` is X'X."""

    evoked: Array
    total: Array


def eliminate(criterion: Criterion, n_channels: int, step: int) -> Ranking:
    """Drop the `step` channels that are missed least, until none is left."""
    left, dropped, curve = list(range(n_channels)), list[int](), {}
    while left:
        curve[len(left)], without = criterion(left)
        least_missed = [
            left[index] for index in np.argsort(-without, kind="stable")[: min(step, max(1, len(left) - 1))]
        ]
        dropped += least_missed
        left = [channel for channel in left if channel not in least_missed]
    return Ranking(dropped[::-1], curve)


def powers(epochs: Array, onsets: Array, is_target: Array) -> Powers:
    """The target response's power and the signal's, from arrays as `target_response` takes them."""
    response, gram = target_response(epochs, onsets, is_target)
    values, vectors = np.linalg.eigh(gram)
    return Powers((vectors * np.sqrt(values.clip(0))).T @ response, signal_power(epochs, onsets))


def plain_power(model: Powers, *, relative: bool) -> Criterion:
    """The target response's power (equation 8), or its share of the signal's: the SSNR (equation 5)."""
    evoked, total = (model.evoked**2).sum(axis=0), np.diag(model.total)

    def criterion(left: list[int]) -> tuple[float, Array]:
        whole, without = evoked[left].sum(), evoked[left].sum() - evoked[left]
        if not relative:
            return whole, without
        return whole / total[left].sum(), without / np.maximum(total[left].sum() - total[left], 1e-300)

    return criterion


def filtered_power(model: Powers, n_components: int, *, relative: bool) -> Criterion:
    """The same after xDAWN (equations 13 and 10). They differ by a constant factor, so they rank alike."""
    divisor = n_components if relative else 1

    def criterion(left: list[int]) -> tuple[float, Array]:
        total = model.total[np.ix_(left, left)]
        inverse = np.linalg.inv(total + np.diag(1e-9 * np.diag(total) + 1e-300))
        # The generalised eigenvalues are those of G K G', and dropping a channel lowers K by rank one.
        mixed = model.evoked[:, left] @ inverse
        whole = mixed @ model.evoked[:, left].T
        drops = (mixed / np.sqrt(np.diag(inverse))).T
        candidates = np.concatenate((whole[None], whole - drops[:, :, None] * drops[:, None, :]))
        values = np.linalg.eigvalsh(candidates)[:, -n_components:].sum(axis=1) / divisor
        return values[0], values[1:]

    return criterion


def plain_accuracy(epochs: Array, is_target: Array, folds: Array, accuracy: Accuracy) -> Criterion:
    """Cross-validated BLDA on all the channels left.

    The candidates of one step share the penalty that is best for their parent, so each is an update of
    one solution, where refitting them all would take hours.
    """
    n_flashes, n_times, _ = epochs.shape

    def criterion(left: list[int]) -> tuple[float, Array]:
        features = epochs[:, :, left].transpose(0, 2, 1).reshape(n_flashes, -1)
        scores = np.empty((n_flashes, len(left) + 1))
        for fold in np.unique(folds):
            training, labels = features[folds != fold], is_target[folds != fold]
            centred = training - training.mean(axis=0)
            scatter = centred.T @ centred
            projected = centred.T @ regression_labels(labels)
            inverse = np.linalg.inv(scatter + fit_ridge(scatter, projected, labels).penalty * np.eye(len(scatter)))
            weights = np.tile(inverse @ projected, (len(left) + 1, 1))
            for channel in range(len(left)):
                own = slice(channel * n_times, (channel + 1) * n_times)
                weights[channel + 1] -= inverse[:, own] @ np.linalg.solve(inverse[own, own], weights[0, own])
            scores[folds == fold] = _centred_scores(features, is_target, folds == fold, weights.T)
        values = accuracy(scores)
        return values[0], values[1:]

    return criterion


def filtered_accuracy(
    epochs: Array, onsets: Array, is_target: Array, folds: Array, accuracy: Accuracy, n_components: int
) -> Criterion:
    """Cross-validated xDAWN and BLDA, both refitted for every candidate."""
    n_flashes, _, n_channels = epochs.shape
    models = {
        fold: powers(epochs[folds != fold], onsets[folds != fold], is_target[folds != fold])
        for fold in np.unique(folds)
    }
    samples = epochs.reshape(-1, n_channels)

    def held_out(channels: list[int]) -> Array:
        scores = np.zeros(n_flashes)
        for fold, model in models.items() if channels else ():
            evoked, total = model.evoked[:, channels], model.total[np.ix_(channels, channels)]
            filters = np.zeros((n_channels, n_components))
            filters[channels] = best_filters(evoked.T @ evoked, total, n_components)
            features = (samples @ filters).reshape(n_flashes, -1)
            weights = fit_blda(features[folds != fold], is_target[folds != fold])
            scores[folds == fold] = _centred_scores(features, is_target, folds == fold, weights)
        return scores

    def criterion(left: list[int]) -> tuple[float, Array]:
        candidates = [left, *([kept for kept in left if kept != channel] for channel in left)]
        values = accuracy(np.column_stack([held_out(channels) for channels in candidates]))
        return values[0], values[1:]

    return criterion


def breaking_ties(criterion: Criterion, second: Criterion) -> Criterion:
    """Accuracies move in steps and often tie; the order of the channels must not settle that."""

    def combined(left: list[int]) -> tuple[float, Array]:
        value, without = criterion(left)
        return value, without + 1e-9 * second(left)[1]

    return combined


def _centred_scores(features: Array, is_target: Array, held_out: Array, weights: Array) -> Array:
    scores = features @ weights
    middle = (scores[~held_out & is_target].mean(axis=0) + scores[~held_out & ~is_target].mean(axis=0)) / 2
    centred: Array = scores[held_out] - middle
    return centred
