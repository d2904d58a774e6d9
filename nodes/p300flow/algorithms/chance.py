"""Tests against chance, which hold however wrong the model is.

A front end draws the order of its flashes at random. So if the person attends to nothing, a cell's flashes are no
different from the other cells', whatever the noise.
"""

import math
from collections.abc import Iterable

import numpy as np

from p300flow.algorithms.arrays import Array

# A calibration has found a response from this many standard errors on: one time in a hundred by chance.
RESPONSE_Z = 2.326
# A guess: a cell that lights this many times as often as another is a distractor. Rare things draw a response unasked.
DISTRACTOR = 2.0
# A guess: the most that one flash counts for, as a log ratio, so that an artefact cannot undo a trial.
MOST_LOG_RATIO = 5.0


def choice_flashes(lit: Array, cell: int) -> Array:
    """Which flashes (n_flashes,) lit that cell or another choice, and not only distractors or nothing.

    lit: (n_flashes, n_cells). Where no other cell ever lit, as with target flags, all flashes count.
    """
    counts = lit.sum(axis=0)
    others = np.delete(counts, cell)
    if not others.any():
        return np.ones(len(lit), dtype=bool)
    # The 2 allows for a repetition that is half over.
    most = max(DISTRACTOR * counts[cell] + 2, others[others > 0].min())
    return np.asarray(lit[:, counts <= most].any(axis=1))


def odds_against_chance(log_ratios: Array, is_lit: Array, begins: Array) -> Array:
    """How much better a cell's flashes scored than as many others would have: an e-value, (n_forms,).

    log_ratios: (n_flashes, n_forms), the log of w, each score's likelihood as a target over that as none, for each
    form that the response may have. is_lit: (n_flashes,). begins: (n_flashes,), the prior chance that the person
    begins to attend at each flash.

    From each beginning on, the product of w over the k flashes that lit the cell is divided by the mean of that
    product over all choices of k flashes. With no attention each choice is as likely, so the result has a mean of 1,
    and ever reaches 1 / a with a chance of about a at most (Ville's inequality; Ramdas et al., Statistical Science
    38(4), 2023). It is approximate where the order has constraints. A wrong w costs speed, and not safety.
    """
    # From the last flash back, so that each beginning is a prefix.
    weights, is_lit = np.exp(log_ratios[::-1].clip(-MOST_LOG_RATIO, MOST_LOG_RATIO)), is_lit[::-1]
    begins, n_lit = begins[::-1], np.cumsum(is_lit)
    odds: Array = np.full(weights.shape[1], float(begins[n_lit == 0].sum()))
    # Among the first n flashes, in row n: the number of choices of k, and the sum of their products over the cell's.
    n_choices, sums = np.ones(len(weights) + 1), np.ones((len(weights) + 1, weights.shape[1]))
    with np.errstate(over="ignore"):
        for k, own in enumerate(weights[is_lit], 1):
            n_choices[1:], sums[1:] = np.cumsum(n_choices[:-1]), np.cumsum(weights * sums[:-1], axis=0) / own
            n_choices[0], sums[0] = 0.0, 0.0
            odds += (begins * n_choices[1:])[n_lit == k] @ (1 / sums[1:][n_lit == k])
    return odds


def response_z(letters: Iterable[tuple[Array, Array]]) -> float:
    """By how many standard errors the attended cells outscored the other choices: a permutation test.

    letters: for each, held-out scores and whether they were targets, (n_flashes,), of its `choice_flashes`.
    The targets' ranks are summed, and set against the exact mean and variance of that sum over all permutations
    within the letters (van Elteren's test). Each letter has helped to score the others, so every pair counts twice,
    which doubles the variance.
    """
    excess = variance = 0.0
    for scores, is_target in letters:
        ordered, n, n_targets = np.sort(scores), len(scores), int(is_target.sum())
        if 0 < n_targets < n:
            ranks = (ordered.searchsorted(scores, "left") + ordered.searchsorted(scores, "right")) / (2 * n) - 0.5
            excess += ranks[is_target].sum()
            variance += n_targets * (n - n_targets) / (n - 1) * ranks.var()
    return float(excess / math.sqrt(2 * variance)) if variance else 0.0


def z_from_auc(auc: float, n_targets: int) -> float:
    """About what `response_z` gives for that many targets among five times as many others."""
    return (auc - 0.5) * math.sqrt(5 * n_targets)
