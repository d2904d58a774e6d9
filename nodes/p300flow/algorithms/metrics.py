"""Measures of how well flashes and letters are told apart."""

import math

import numpy as np

from p300flow.algorithms.arrays import Array


def auc(scores: Array, is_target: Array) -> float:
    """The chance that a target scores above a non-target, ties counting half. Both are (n_flashes,)."""
    others, targets = np.sort(scores[~is_target]), scores[is_target]
    if not (len(others) and len(targets)):
        return 0.5
    beaten = np.searchsorted(others, targets, "left") + np.searchsorted(others, targets, "right")
    return float(beaten.mean() / (2 * len(others)))


def repetition_numbers(lit: Array) -> Array:
    """Each flash's repetition from 0, (n_flashes,), given the cells it lit, (n_flashes, n_cells)."""
    earlier = np.cumsum(lit, axis=0) - lit
    return repetitions_made(np.where(lit, earlier, len(lit)), in_groups=_in_groups(lit))


def complete_repetitions(lit: Array) -> int:
    """How many whole repetitions the flashes (n_flashes, n_cells) make up."""
    counts = lit.sum(axis=0)
    return int(repetitions_made(counts[counts > 0], in_groups=_in_groups(lit))) if counts.any() else 0


def repetitions_made(counts: Array, *, in_groups: bool) -> Array:
    """How many repetitions cells have all had, given how often each has lit: (..., n_cells).

    A repetition lights each cell once where items flash singly, and twice where they flash in groups,
    as rows and columns or checkerboards do.
    """
    made: Array = counts.min(axis=-1) // (2 if in_groups else 1)
    return made


def _in_groups(lit: Array) -> bool:
    return bool((lit.sum(axis=1) > 1).any())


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
    """log2 N + P log2 P + (1 - P) log2((1 - P) / (N - 1)) (Wolpaw et al. 2002), and 0 at chance and below."""
    if accuracy <= 1 / n_symbols:
        return 0.0
    wrong = (1 - accuracy) * math.log2((1 - accuracy) / (n_symbols - 1)) if accuracy < 1 else 0.0
    return math.log2(n_symbols) + accuracy * math.log2(accuracy) + wrong


def share_interval(share: float, count: int) -> tuple[float, float]:
    """Wilson's (1927) 95% interval for a share of that many tries."""
    spread = 1.96**2 / count
    middle, margin = share + spread / 2, math.sqrt(spread * share * (1 - share) + spread**2 / 4)
    return max(0.0, (middle - margin) / (1 + spread)), min(1.0, (middle + margin) / (1 + spread))
