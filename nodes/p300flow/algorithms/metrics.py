"""Measures of how well flashes and letters are told apart."""

import math

import numpy as np

from p300flow.algorithms.arrays import Array


def auc(scores: Array, is_target: Array) -> float:
    """The chance that a target scores above a non-target, ties counting half. Both are (n_flashes,)."""
    others, targets = np.sort(scores[~is_target]), scores[is_target]
    beaten = np.searchsorted(others, targets, "left") + np.searchsorted(others, targets, "right")
    return float(beaten.mean() / (2 * len(others)))


def repetition_numbers(lit: Array) -> Array:
    """Each flash's repetition from 0, (n_flashes,), given the cells it lit, (n_flashes, n_cells).

    A repetition lights each cell once where items flash singly, and twice where they flash in groups,
    as rows and columns or checkerboards do.
    """
    earlier = np.cumsum(lit, axis=0) - lit
    fewest = np.where(lit, earlier, len(lit)).min(axis=1)
    numbers: Array = fewest // flashes_per_cell(lit)
    return numbers


def complete_repetitions(lit: Array) -> int:
    """How many whole repetitions the flashes (n_flashes, n_cells) make up."""
    counts = lit.sum(axis=0)
    return int(counts[counts > 0].min()) // flashes_per_cell(lit) if counts.any() else 0


def flashes_per_cell(lit: Array) -> int:
    return 2 if (lit.sum(axis=1) > 1).any() else 1


def letter_hits(scores: Array, lit: Array, target: int, repetitions: int) -> list[bool]:
    """Whether summed scores pick the target, for each block of that many repetitions in one trial."""
    blocks = repetition_numbers(lit) // repetitions
    hits = []
    for block in range(complete_repetitions(lit) // repetitions):
        totals = scores[blocks == block] @ lit[blocks == block]
        rivals = lit.any(axis=0) & (np.arange(lit.shape[1]) != target)
        hits.append(bool((totals[target] > totals[rivals]).all()))
    return hits


def bits_per_letter(accuracy: float, n_symbols: int) -> float:
    """Wolpaw's measure, which is 0 at chance and below."""
    if accuracy <= 1 / n_symbols:
        return 0.0
    wrong = (1 - accuracy) * math.log2((1 - accuracy) / (n_symbols - 1)) if accuracy < 1 else 0.0
    return math.log2(n_symbols) + accuracy * math.log2(accuracy) + wrong
