"""Measures of how well flashes and letters are told apart."""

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
