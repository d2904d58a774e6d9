"""How likely a run of scores is, if the person attends to each symbol or to none.

A flash's score rises if it is a target: by less if it closely follows another target, and a little if it only
lit the target's neighbour on the grid. Those effects are fitted on held-out calibration letters.

Epochs overlap, so two targets in close succession are not independent evidence. A linear scorer is a matched
filter, for which the overlap of two responses equals the correlation of the scores' noise; so it needs no
parameter beyond that correlation.
"""

from typing import NamedTuple

import numpy as np

from p300flow.algorithms.arrays import Array

OVERLAPPING = 3
# A flash's evidence depends on this many flashes, up to itself.
WINDOW = OVERLAPPING + 3
# Tails heavier than a Gaussian's, so that one artefact cannot decide a letter.
DEGREES_OF_FREEDOM = 20.0
# The response may be weaker or stronger than in the calibration: its size, and the prior of that size.
STRENGTHS = np.array([0.5, 0.75, 1.0, 1.25])
STRENGTH_PRIOR = np.array([0.15, 0.25, 0.4, 0.2])
# In flashes' worth of data: pulls the lesser effects towards 0.
RIDGE = 10.0


class ScoreModel(NamedTuple):
    # A filtered signal has no mean, so scores keep theirs whether or not the person attends.
    mean: Array
    # How far below it a flash is that has nothing to do with the target.
    baseline: Array
    # Of a target, of its coming one or two flashes after another, and of a flash beside the target.
    effects: Array
    noise: Array
    # The correlation of the noise 1, 2, ... flashes apart.
    overlaps: Array
    # The usual seconds from one flash to the next. Flashes at another pace are taken to be independent.
    interval: Array


def fit_score_model(scores: Array, onsets: Array, is_target: Array, is_beside: Array) -> ScoreModel:
    """From held-out flashes: scores, onsets in seconds and two kinds of label, each (n_flashes,)."""
    interval = np.median(np.diff(onsets))
    terms = np.column_stack((np.ones(len(scores)), _terms(is_target, is_beside, onsets, interval).T))
    coefficients = np.linalg.solve(terms.T @ terms + np.diag([0, 1e-9, RIDGE, RIDGE, RIDGE]), terms.T @ scores)
    errors = scores - terms @ coefficients
    noise = errors.std() or 1.0
    overlaps = [np.mean(errors * _earlier(errors, lag, onsets, interval)) for lag in range(1, OVERLAPPING + 1)]
    # A calibration that shows no response must give no evidence, and not the opposite.
    effects = coefficients[1:] * (coefficients[1] > 0)
    baseline = -np.mean(terms[:, 1:] @ effects)
    return ScoreModel(
        *map(np.array, (scores.mean(), baseline, effects, noise, np.array(overlaps) / noise**2, interval))
    )


def log_likelihood_ratio(model: ScoreModel, scores: Array, onsets: Array, lit: Array, columns: int) -> Array:
    """The last flash's evidence for each cell against none, at each strength: (n_strengths, n_cells).

    scores: (n_flashes,), NaN where there is none. lit: (n_flashes, n_cells), on a grid of that many columns.
    """
    terms = _terms(lit, beside(lit, columns), onsets, model.interval)
    expected = (model.baseline + (terms.T @ model.effects).T) * np.isfinite(scores)[:, None] / model.noise
    lags = np.arange(1, min(len(scores), OVERLAPPING + 1))
    in_step = _in_step(onsets[-1] - onsets[-1 - lags], lags, model.interval)
    shared = (model.overlaps[lags - 1] * in_step) @ expected[-1 - lags]
    observed, spread = (scores[-1] - model.mean) / model.noise, DEGREES_OF_FREEDOM - 2
    attending = observed - STRENGTHS[:, None] * expected[-1]
    alone = (DEGREES_OF_FREEDOM + 1) / 2 * np.log((spread + observed**2) / (spread + attending**2))
    ratio: Array = alone - STRENGTHS[:, None] ** 2 * expected[-1] * shared
    return ratio


def beside(lit: Array, columns: int) -> Array:
    """The cells (n_flashes, n_cells) that stayed dark next to a lit one."""
    grid = lit.reshape(len(lit), -1, columns)
    near = np.zeros_like(grid)
    near[:, 1:] |= grid[:, :-1]
    near[:, :-1] |= grid[:, 1:]
    near[:, :, 1:] |= grid[:, :, :-1]
    near[:, :, :-1] |= grid[:, :, 1:]
    dark: Array = (near & ~grid).reshape(lit.shape)
    return dark


def posterior(evidence: Array, prior: Array, idle_prior: float) -> tuple[Array, float]:
    """The probability of each cell (n_cells,), and that of the person's attending to none. They sum to 1.

    evidence: summed log likelihood ratios, (n_strengths, n_cells). prior: (n_cells,).
    """
    top = max(evidence.max(), 0.0)
    cells = (1 - idle_prior) * prior * (STRENGTH_PRIOR @ np.exp(evidence - top))
    idle = idle_prior * np.exp(-top)
    total = cells.sum() + idle
    return (cells / total, float(idle / total)) if total else (prior, 0.0)


def _terms(lit: Array, is_beside: Array, onsets: Array, interval: Array) -> Array:
    """What each effect is multiplied by, (n_effects, n_flashes, ...)."""
    own = lit.astype(np.float64)
    last, second_last = (_earlier(own, lag, onsets, interval) for lag in (1, 2))
    return np.array([own, own * last, own * second_last * (1 - last), is_beside])


def _earlier(values: Array, lag: int, onsets: Array, interval: Array) -> Array:
    """The values of the flash `lag` places earlier, or 0 where no flash came at that time."""
    shifted = np.zeros_like(values)
    in_step = _in_step(onsets[lag:] - onsets[:-lag], lag, interval)
    shifted[lag:][in_step] = values[:-lag][in_step]
    return shifted


def _in_step(seconds: Array, lag: Array | int, interval: Array) -> Array:
    close: Array = np.abs(seconds - lag * interval) < interval / 3
    return close
