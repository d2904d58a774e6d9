"""Chooses the cells to light next (after Kalika et al., arXiv 1707.00375).

A flash tells two cells apart if it lights just one of them. Each pair is weighed by how likely it is to be confused,
allowing for the flashes that have no score yet, and cells are added one by one while they part more of that weight.
With nothing unscored, that fills a flash up to half the probability.
"""

from collections.abc import Sequence

import numpy as np

from p300flow.algorithms.arrays import Array

# Unless a constant gives another reason, it is a guess.

# A cell stays dark for this many flashes, since a response that closely follows another is weak.
REST = 2
# The chance that it stays dark for one more. Two cells that always lit in turn could not be told apart, since a
# response to the second looks like a late one to the first.
RESTS_LONGER = 0.5
# The likeliest cell must go on lighting, however sure it is, until it has passed the test against chance.
LEAST_IDLE = 0.02
# On a larger grid, only the likeliest cells are considered.
MOST_CANDIDATES = 128


def planned_flashes(
    probabilities: Array,
    columns: int,
    unscored: Sequence[tuple[int, ...]],
    ahead: int,
    separation: float,
    random: "np.random.Generator",
    *,
    singly: bool = False,
) -> list[tuple[int, ...]]:
    """The flashes that are planned and have no score yet, and further ones until there are `ahead` in all.

    singly: whether each is to light one cell only.
    """
    planned, idle = list(unscored), max(LEAST_IDLE, 1 - float(probabilities.sum()))
    while len(planned) < max(ahead, REST + 1):
        planned.append(next_flash(probabilities, columns, planned, separation, idle, random, singly=singly))
    return planned


def next_flash(
    probabilities: Array,
    columns: int,
    unscored: Sequence[Sequence[int]],
    separation: float,
    idle: float,
    random: "np.random.Generator",
    *,
    singly: bool = False,
) -> tuple[int, ...]:
    """No more cells than a row or a column has, none of which touch, not even at a corner.

    unscored: the flashes before it that have no score yet, in order. separation: how many standard deviations
    a target scores above the others. idle: the chance that the person attends to no cell.
    """
    cells = np.argsort(-probabilities, kind="stable")[:MOST_CANDIDATES]
    # Attending to nothing is a last cell, which never lights.
    chances = np.append(probabilities[cells], idle)
    lit = np.zeros((len(unscored), len(probabilities) + 1))
    for row, flash in zip(lit, unscored, strict=True):
        row[list(flash)] = 1
    lit = lit[:, np.append(cells, -1)]
    counts = lit.sum(axis=0)
    apart = counts[:, None] + counts - 2 * lit.T @ lit
    # Each flash that will part a pair lessens its chance of being confused by Bhattacharyya's factor.
    weights = np.outer(chances, chances) * np.exp(-(separation**2) / 8 * apart)
    np.fill_diagonal(weights, 0.0)

    rests_longer = lit[-REST - 1 :].any(axis=0) & (random.random(len(chances)) < RESTS_LONGER)
    gains = np.where(lit[-REST:].any(axis=0) | rests_longer, -np.inf, weights.sum(axis=1))[:-1]
    if singly:
        # If the best were always taken, a weak response would never bring an unlikely cell its turn.
        shares = gains.clip(0)
        return (int(random.choice(cells, p=shares / shares.sum())),) if shares.any() else ()
    (rows, places), chosen = np.divmod(cells, columns), list[int]()
    while len(chosen) < max(columns, len(probabilities) // columns) and gains[best := int(gains.argmax())] > 0:
        chosen.append(int(cells[best]))
        gains -= 2 * weights[best, :-1]
        gains[(np.abs(rows - rows[best]) <= 1) & (np.abs(places - places[best]) <= 1)] = -np.inf
    return tuple(sorted(chosen))
