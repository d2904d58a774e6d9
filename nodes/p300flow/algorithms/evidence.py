"""How likely a run of scores is, if the person attends to each symbol or to none.

A flash's score rises if it is a target: by less if it closely follows another target, and a little if it only
lit the target's neighbour on the grid. Those effects are fitted on held-out calibration letters.

Epochs overlap, so two targets in close succession are not independent evidence. A linear scorer is a matched
filter, for which the overlap of two responses equals the correlation of the scores' noise; so it needs no
parameter beyond that correlation.
"""

import math
from typing import NamedTuple

import msgspec
import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.chance import RESPONSE_Z

# Unless a constant gives another reason, it was chosen on calibration letters (docs/benchmarks.md).
OVERLAPPING = 3
# Tails heavier than a Gaussian's, so that one artefact cannot decide a letter.
DEGREES_OF_FREEDOM = 20.0
# The response may be weaker or stronger than in the calibration: its size, and the prior of that size.
STRENGTHS = np.array([0.5, 0.75, 1.0, 1.25])
STRENGTH_PRIOR = np.array([0.15, 0.25, 0.4, 0.2])
MEAN_STRENGTH = float(STRENGTH_PRIOR @ STRENGTHS)
STRENGTH_SPREAD = math.sqrt(STRENGTH_PRIOR @ (STRENGTHS - MEAN_STRENGTH) ** 2)
# The test against chance tries these strengths. A bet on twice the true one would gain nothing.
TESTED_STRENGTHS = np.array([0.6, 1.0])
# The chance that the person is still reading or thinking at the first flash, and the mean seconds that they then take.
LATE, LATE_SECONDS = 0.3, 24.0
# In flashes' worth of data: pulls the lesser effects towards 0.
RIDGE = 10.0
# Keeps a very long trial's likelihoods from running out of digits.
LEAST_LIKELIHOOD = 1e-200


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
    # The mean square of the scores at all delays, about their mean. 0 where it was not measured.
    power: Array = np.zeros(())
    # How many standard errors clear of chance the calibration was, as `response_z` gives it.
    response_z: Array = np.array(math.inf)

    @property
    def response_found(self) -> bool:
        return bool(self.response_z >= RESPONSE_Z)

    def taken_as_known(self) -> "ScoreModel":
        return self._replace(response_z=np.array(math.inf))

    def for_single_items(self) -> "ScoreModel":
        """For scores less their usual level: only a cell's own flashes count for it, and it has no neighbours."""
        return self._replace(baseline=np.zeros(()), effects=self.effects * (1, 1, 1, 0))

    def strengths(self) -> Array:
        """STRENGTHS, spread out by the calibration's own error, and shrunk by the share of it that may be luck."""
        error = 1 / max(float(self.response_z), 1.5)
        widening = math.hypot(1, MEAN_STRENGTH * error / STRENGTH_SPREAD)
        strengths: Array = STRENGTHS + (widening - 1) * (STRENGTHS - MEAN_STRENGTH) - MEAN_STRENGTH * error**2
        return strengths.clip(0)

    def log_ratios(self, observation: "Observation") -> Array:
        """A score's log likelihood as a target over that as none, with normal noise: (n_delays, 2, n_strengths).

        The second axis is as in `Evidence`, and the third is TESTED_STRENGTHS.
        """
        noise, sizes = float(self.noise) * observation.noise, np.outer((1.0, observation.gain), TESTED_STRENGTHS)
        effect = float(self.effects[0])
        middle = sizes * (float(self.baseline) + effect / 2)
        ratios: Array = sizes * (effect / noise**2) * (observation.scores[:, None, None] - middle)
        return ratios

    def variance(self, response_share: float) -> float:
        """The scores' variance: that of their noise, and that share of what the targets add."""
        baseline = abs(float(self.baseline))
        return float(self.noise) ** 2 + response_share * baseline * abs(float(self.effects[0]) - baseline)


class Observation(NamedTuple):
    """One flash's scores less their mean, (n_delays,), and how to take them."""

    scores: Array
    # Against the calibration's: the size of their noise, and that of the response if it has grown with the signal.
    noise: float = 1.0
    gain: float = 1.0
    # What their evidence is multiplied by.
    trust: float = 1.0


class Expectation(msgspec.Struct):
    """One flash, as the later ones' evidence needs it. Arrays are (n_cells,)."""

    onset: float
    lit: Array
    # How far its score should be from the mean if each cell were the target, in units of the noise. 0 if unscored.
    shift: Array | float = 0.0


class Evidence(msgspec.Struct):
    """The likelihood of the scores so far for each cell, (n_delays, 2, n_strengths, n_cells), and for none.

    The second axis is for a response that is as large as in the calibration, and one that has grown with the signal.
    Each is averaged over the flashes at which the person may have begun to attend.
    """

    # On one scale, on which the largest is 1. Their logs would take three times as long to add up.
    of_cells: Array | None = None
    of_none: float = 1.0
    # The log ratio against none for responses that have nothing to do with these flashes: (n_delays,).
    unrelated: Array | float = 0.0
    # Up to OVERLAPPING flashes, the latest first.
    recent: list[Expectation] = []

    def add(
        self, model: ScoreModel, observation: Observation, onset: float, lit: Array, is_beside: Array, begins: float
    ) -> None:
        """Add one flash's log likelihood ratios, under Student's t noise, less what it shares with the last flashes.

        lit, is_beside: (n_cells,), 0 or 1. begins: the prior chance that the person begins to attend just now.
        """
        interval, noise = float(model.interval), float(model.noise) * observation.noise
        lit_before: list[Array | float] = [0.0] * OVERLAPPING
        shared: Array | float = 0.0
        for lag, (flash, overlap) in enumerate(zip(self.recent, model.overlaps.tolist(), strict=False), 1):
            if _in_step(onset - flash.onset, lag, interval):
                lit_before[lag - 1], shared = flash.lit, shared + overlap * flash.shift
        shift = (model.baseline + model.effects.dot(_terms(lit, lit_before[0], lit_before[1], is_beside))) / noise
        observed = (observation.scores / noise)[:, None, None, None]
        # While the gain is 1 both halves are the same, and one is worked out.
        gains = 1.0 if observation.gain == 1 else np.array([[[1.0]], [[observation.gain]]])
        sizes = model.strengths()[:, None] * gains
        expected, spread = sizes * shift, DEGREES_OF_FREEDOM - 2
        errors = observed - expected
        alone = (DEGREES_OF_FREEDOM + 1) / 2 * np.log((spread + observed * observed) / (spread + errors * errors))
        ratios = observation.trust * (alone - sizes * expected * shared)
        squares, wider = observed.ravel() ** 2, 1 + (model.variance(1.0) - float(model.noise) ** 2) / noise**2
        ratios_unrelated = (DEGREES_OF_FREEDOM + 1) * np.log((spread + squares) / (spread + squares / wider))
        self.unrelated = self.unrelated + observation.trust / 2 * (ratios_unrelated - math.log(wider))
        of_cells = np.exp(ratios) * (begins * self.of_none + (0.0 if self.of_cells is None else self.of_cells))
        top = max(of_cells.item(of_cells.argmax()), self.of_none)
        self.of_cells, self.of_none = of_cells / top + LEAST_LIKELIHOOD, self.of_none / top + LEAST_LIKELIHOOD
        self.recent = [Expectation(onset, lit, shift), *self.recent[: OVERLAPPING - 1]]

    def skip(self, onset: float, lit: Array) -> None:
        """A flash without a score still shapes the responses to the next ones."""
        self.recent = [Expectation(onset, lit), *self.recent[: OVERLAPPING - 1]]

    def likelihoods(self) -> tuple[Array, float]:
        """Each cell's whatever the strength, (n_delays, 2, n_cells), and that of no response, on one scale.

        An axis along which nothing differs has the length 1.
        """
        assert self.of_cells is not None
        return STRENGTH_PRIOR @ self.of_cells, self.of_none

    def discounts(self) -> Array:
        """What each delay's likelihoods are worth if "no response" may as well mean unrelated ones: (n_delays,)."""
        discounts: Array = 2 * np.exp(-np.logaddexp(0.0, self.unrelated))
        return discounts


def not_yet_attending(seconds: float) -> float:
    """The prior chance of that, so long after the first flash. Its tail is long, so that it is never too late."""
    return LATE / (1 + max(0.0, seconds) / LATE_SECONDS) ** 2


def fit_score_model(
    scores: Array, onsets: Array, is_target: Array, is_beside: Array, rows: Array, delayed: Array | None = None
) -> ScoreModel:
    """The effects by ridge regression, and the noise from what is left.

    It takes held-out flashes: scores, onsets in seconds and two kinds of label, each (n_flashes,).

    rows: those that count, which distractors do not. delayed: their scores at every delay, (n_flashes, n_delays).
    """
    interval = np.median(np.diff(onsets))
    own = is_target.astype(np.float64)
    last, second_last = (_earlier(own, lag, onsets, interval) for lag in (1, 2))
    terms = np.column_stack((np.ones(len(scores)), *_terms(own, last, second_last, is_beside)))
    terms, scores, errors = terms[rows], scores[rows], np.zeros(len(scores))
    coefficients = np.linalg.solve(terms.T @ terms + np.diag([0, 1e-9, RIDGE, RIDGE, RIDGE]), terms.T @ scores)
    errors[rows] = scores - terms @ coefficients
    noise = errors[rows].std() or 1.0
    overlaps = [np.mean((errors * _earlier(errors, lag, onsets, interval))[rows]) for lag in range(1, OVERLAPPING + 1)]
    # A calibration that shows no response must give no evidence, and not the opposite.
    effects = coefficients[1:] * (coefficients[1] > 0)
    baseline = -np.mean(terms[:, 1:] @ effects)
    power = 0.0 if delayed is None else np.mean((delayed[rows] - scores.mean()) ** 2)
    return ScoreModel(
        *map(np.array, (scores.mean(), baseline, effects, noise, np.array(overlaps) / noise**2, interval, power))
    )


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
