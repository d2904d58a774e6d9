"""How likely a run of scores is, if the person attends to each symbol or to none.

A flash's score rises if it is a target: by less if it closely follows another target, and a little if it only
lit the target's neighbour on the grid. Those effects are fitted on held-out calibration letters.

Epochs overlap, so two targets in close succession are not independent evidence. A linear scorer is a matched
filter, for which the overlap of two responses equals the correlation of the scores' noise; so it needs no
parameter beyond that correlation.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from p300flow.algorithms.arrays import Array

OVERLAPPING = 3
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


class Expectation(msgspec.Struct):
    """One flash, as the later ones' evidence needs it. Arrays are (n_cells,)."""

    onset: float
    lit: Array
    # How far its score should be from the mean if each cell were the target, in units of the noise. 0 if unscored.
    shift: Array | float = 0.0


def fit_score_model(scores: Array, onsets: Array, is_target: Array, is_beside: Array) -> ScoreModel:
    """From held-out flashes: scores, onsets in seconds and two kinds of label, each (n_flashes,)."""
    interval = np.median(np.diff(onsets))
    own = is_target.astype(np.float64)
    last, second_last = (_earlier(own, lag, onsets, interval) for lag in (1, 2))
    terms = np.column_stack((np.ones(len(scores)), *_terms(own, last, second_last, is_beside)))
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


def weigh_flash(
    model: ScoreModel, score: float, onset: float, lit: Array, is_beside: Array, earlier: Sequence[Expectation]
) -> tuple[Array, Expectation]:
    """A flash's log likelihood ratio for each cell against none, (n_strengths, n_cells), and what to keep of it.

    lit, is_beside: (n_cells,), 0 or 1. earlier: up to OVERLAPPING flashes, the latest first.
    """
    interval, noise = float(model.interval), float(model.noise)
    lit_before: list[Array | float] = [0.0] * OVERLAPPING
    shared: Array | float = 0.0
    for lag, (flash, overlap) in enumerate(zip(earlier, model.overlaps.tolist(), strict=False), 1):
        if _in_step(onset - flash.onset, lag, interval):
            lit_before[lag - 1], shared = flash.lit, shared + overlap * flash.shift
    shift = (model.baseline + model.effects.dot(_terms(lit, lit_before[0], lit_before[1], is_beside))) / noise
    observed, spread = (score - float(model.mean)) / noise, DEGREES_OF_FREEDOM - 2
    expected = STRENGTHS[:, None] * shift
    errors = observed - expected
    alone = (DEGREES_OF_FREEDOM + 1) / 2 * np.log((spread + observed * observed) / (spread + errors * errors))
    return alone - STRENGTHS[:, None] * expected * shared, Expectation(onset, lit, shift)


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
    top = max(evidence.item(evidence.argmax()), 0.0)
    cells = (1 - idle_prior) * prior * STRENGTH_PRIOR.dot(np.exp(evidence - top))
    idle = idle_prior * math.exp(-top)
    total = sum(cells.tolist()) + idle
    return (cells / total, idle / total) if total else (prior, 0.0)


def _terms(lit: Array, last: Array | float, second_last: Array | float, is_beside: Array) -> tuple[Array, ...]:
    """What each effect is multiplied by."""
    return lit, lit * last, lit * second_last * (1.0 - last), is_beside


def _earlier(values: Array, lag: int, onsets: Array, interval: Array) -> Array:
    """The values of the flash `lag` places earlier, or 0 where no flash came at that time."""
    shifted = np.zeros_like(values)
    in_step = _in_step(onsets[lag:] - onsets[:-lag], lag, interval)
    shifted[lag:][in_step] = values[:-lag][in_step]
    return shifted


def _in_step(seconds: Array | float, lag: int, interval: Array | float) -> Array | bool:
    close: Array | bool = abs(seconds - lag * interval) < interval / 3
    return close
