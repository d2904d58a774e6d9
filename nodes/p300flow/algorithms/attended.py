"""Which cell each letter was attended to, by expectation maximisation (Kindermans et al., PLoS ONE 7(4), 2012).

A cell fixes the labels of all of a letter's flashes. So it alternates between each letter's probability for each
cell, given the response, and the response, given those probabilities. Each letter is judged by the response in the
other letters alone, or it would vouch for itself. There are poor optima, so it starts many times.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.chance import choice_flashes, odds_against_chance
from p300flow.algorithms.evidence import STRENGTH_PRIOR, STRENGTHS, TESTED_STRENGTHS

# Unless a constant gives another reason, it was chosen on calibration letters (docs/benchmarks.md).
STARTS, ROUNDS = 16, 8
# The prior chance that the person attends to nothing in a letter, and the log odds against any response at all.
IDLE = 0.2
NO_RESPONSE = 3.0


class Flashes(NamedTuple):
    """One letter: features (n_flashes, n_features) whose noise is white, and what lit (n_flashes, n_cells)."""

    features: Array
    lit: Array
    target: int | None = None
    # How likely each cell was beforehand, if not equally.
    expected: Array | None = None


class Guess(NamedTuple):
    """What may be known from before: a response (n_features,), and the `contrast_size` that it is as good as."""

    response: Array
    size: float
    log_prior: float = 0.0


class Attended(NamedTuple):
    # For each letter, (n_cells,). What they lack of 1 is the chance that the person attended to nothing.
    probabilities: list[Array]
    # The guess that fits best, and the response's mean and variance with it, (n_features,).
    guess: int
    response: Array
    variance: Array
    # For each letter, its likeliest cell's `odds_against_chance` by the other letters' response, times its prior.
    odds: list[float]


class _Letter(NamedTuple):
    # Features and lit, less their means.
    features: Array
    lit: Array
    # If each cell were the target: the sum of the response's measurements (n_cells, n_features), and their number.
    sums: Array
    sizes: Array
    # Of each cell, and last of none.
    prior: Array


def contrast_size(n_targets: float, n_others: float) -> float:
    """n1 n0 / (n1 + n0): how many single measurements the difference of two class means is as good as."""
    return n_targets * n_others / ((n_targets + n_others) or 1.0)


def attended_cells(letters: Sequence[Flashes], spread: Array, guesses: Sequence[Guess]) -> Attended:
    """Each letter's probability for each cell, and the response that all of them share.

    spread: the prior variance of the response in each feature, (n_features,). One guess must have the size 0.
    """
    prepared = [_prepare(letter, spread) for letter in letters]
    blank = next(index for index, guess in enumerate(guesses) if not guess.size)
    seeds = _strongest_cells(prepared, spread)
    origins = np.array([*range(len(guesses)), *[blank] * len(seeds)])
    known_sizes = np.array([guesses[origin].size for origin in origins])
    known_sums = np.array([guesses[origin].response * guesses[origin].size for origin in origins])

    # For each letter, (n_starts, n_cells + 1).
    beliefs = [np.tile(letter.prior * (letter.prior == 1), (len(origins), 1)) for letter in prepared]
    for start, (number, cell) in enumerate(seeds, len(guesses)):
        beliefs[number][start, cell] = 1.0
    sums = known_sums + sum(belief[:, :-1] @ letter.sums for belief, letter in zip(beliefs, prepared, strict=True))
    sizes = known_sizes + sum(belief[:, :-1] @ letter.sizes for belief, letter in zip(beliefs, prepared, strict=True))
    for round_number in range(ROUNDS):
        for number, letter in enumerate(prepared):
            old = beliefs[number]
            sums, sizes = sums - old[:, :-1] @ letter.sums, sizes - old[:, :-1] @ letter.sizes
            new = _belief(letter, sums / (sizes[:, None] + 1 / spread))
            if not round_number:  # A seed holds until the other letters have heard of it.
                new = np.where(old.any(axis=1, keepdims=True), old, new)
            sums, sizes, beliefs[number] = sums + new[:, :-1] @ letter.sums, sizes + new[:, :-1] @ letter.sizes, new

    merits = _log_evidence(sums, sizes, spread) - _log_evidence(known_sums, known_sizes, spread)
    merits += [guesses[origin].log_prior for origin in origins]
    for belief, letter in zip(beliefs, prepared, strict=True):
        merits += np.sum(belief * np.log((letter.prior + 1e-300) / (belief + 1e-300)), axis=1)
    best = int(merits.argmax())
    # Optima that disagree about a letter share its probability, and all of them share it with "no response".
    for_response = merits[best] + _rest_allowance(sum(belief[best, -1] for belief in beliefs), len(beliefs))
    weights = np.exp(merits - np.logaddexp.reduce(merits) - np.logaddexp(0.0, NO_RESPONSE - for_response))
    probabilities = [
        letter.prior[:-1] if (letter.prior == 1).any() else weights @ belief[:, :-1]
        for belief, letter in zip(beliefs, prepared, strict=True)
    ]
    variance = 1 / (sizes[best] + 1 / spread)
    odds = []
    for own, letter, belief, chances in zip(letters, prepared, beliefs, probabilities, strict=True):
        held = belief[best, :-1]
        response = (sums[best] - held @ letter.sums) / (sizes[best] - held @ letter.sizes + 1 / spread)
        odds.append(_odds(letter, own.lit, int(chances.argmax()), response))
    return Attended(probabilities, int(origins[best]), sums[best] * variance, variance, odds)


def _odds(letter: _Letter, lit: Array, cell: int, response: Array) -> float:
    rows = choice_flashes(lit, cell)
    scores, is_lit, effect = letter.features[rows] @ response, lit[rows, cell], float(response @ response)
    centred = scores[:, None] - scores.mean() - TESTED_STRENGTHS * effect * (0.5 - is_lit.mean())
    odds = odds_against_chance(TESTED_STRENGTHS * centred, is_lit, np.arange(len(scores)) == 0)
    return float(odds.mean() * letter.prior[cell] / (letter.prior[:-1].sum() or 1.0))


def _prepare(letter: Flashes, spread: Array) -> _Letter:
    features, lit = letter.features - letter.features.mean(axis=0), letter.lit - letter.lit.mean(axis=0)
    # A noisy letter counts for less. A quiet one may be a dead amplifier's, so it counts for no more.
    noise = max(1.0, float(features.var(axis=0) @ spread / spread.sum()))
    sizes = np.sum(lit**2, axis=0)
    expected = (sizes > 0) * (1.0 if letter.expected is None else letter.expected)
    prior = np.append((1 - IDLE) * expected / (expected.sum() or 1.0), IDLE)
    if letter.target is not None:
        prior = np.arange(len(prior)) == letter.target
    return _Letter(features, lit, lit.T @ features / noise, sizes / noise, prior.astype(np.float64))


def _strongest_cells(letters: Sequence[_Letter], spread: Array) -> list[tuple[int, int]]:
    """The (letter, cell) pairs that look most like a response on their own, from as many letters as can be."""
    ranked = []
    for number, letter in enumerate(letters):
        if not (letter.prior == 1).any():
            merits = _log_evidence(letter.sums, letter.sizes, spread)
            ranked += [
                (rank, -merits[cell], number, int(cell)) for rank, cell in enumerate(np.argsort(-merits)[:STARTS])
            ]
    return [(number, cell) for *_, number, cell in sorted(ranked)[:STARTS]]


def _belief(letter: _Letter, responses: Array) -> Array:
    """The probability of each cell and of none, (n_starts, n_cells + 1), given responses (n_starts, n_features)."""
    scores, effects = responses @ letter.features.T, np.sum(responses**2, axis=1, keepdims=True)
    # The scores' own variance keeps this honest where the noise is not what it was taken for.
    trust = effects / np.maximum(np.maximum(scores.var(axis=1, keepdims=True), effects), 1e-300)
    matched, expected = scores @ letter.lit, effects * np.sum(letter.lit**2, axis=0)
    strengths = STRENGTHS[:, None, None]
    ratios = trust * (strengths * matched - strengths**2 * expected / 2) + np.log(STRENGTH_PRIOR)[:, None, None]
    with np.errstate(divide="ignore"):
        joint = np.pad(np.logaddexp.reduce(ratios), ((0, 0), (0, 1))) + np.log(letter.prior)
    belief: Array = np.exp(joint - np.logaddexp.reduce(joint, axis=1, keepdims=True))
    return belief


def _rest_allowance(n_idle: float, n_letters: int) -> float:
    """Takes back what a long rest has cost at the usual chance of idling, since it is no sign of no response."""
    share = min(max(IDLE, n_idle / n_letters), 1 - 1e-9)
    return n_idle * math.log(share / IDLE) + (n_letters - n_idle) * math.log((1 - share) / (1 - IDLE))


def _log_evidence(sums: Array, sizes: Array, spread: Array) -> Array:
    """How much likelier such measurements are with a response than without, whatever its shape: (n,)."""
    evidence: Array = np.sum(sums**2 / (sizes[:, None] + 1 / spread) - np.log1p(sizes[:, None] * spread), axis=1) / 2
    return evidence
