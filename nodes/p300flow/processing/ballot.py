"""The evidence gathered so far in one trial."""

import math
from collections import Counter
from functools import lru_cache

import msgspec
import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.evidence import OVERLAPPING, STRENGTHS, Expectation, ScoreModel, beside, posterior, weigh_flash
from p300flow.core.frames import Score
from p300flow.core.layout import Layout
from p300flow.core.recording import lit_cells


class Ballot(msgspec.Struct):
    """Its size and the cost of a flash stay the same however long the trial lasts. Arrays are (..., n_cells)."""

    layout: Layout
    prior: Array
    # The chance that the person attends to nothing, before the trial and so far.
    idle_prior: float
    idle: float
    probabilities: Array
    flashed: Array
    scored: Array
    totals: Array
    votes: Array
    # Summed log likelihood ratios.
    evidence: Array
    recent: list[Expectation] = []
    n_scored: int = 0
    problems: Counter[str] = msgspec.field(default_factory=Counter)
    in_groups: bool = False

    @classmethod
    def empty(cls, layout: Layout, prior: Array, idle_prior: float) -> "Ballot":
        evidence = np.zeros((len(STRENGTHS), len(prior)))
        probabilities, idle = posterior(evidence, prior, idle_prior)
        flashed, scored, totals, votes = np.zeros((4, len(prior)))
        return cls(layout, prior, idle_prior, idle, probabilities, flashed, scored, totals, votes, evidence)

    def repetition_of(self, score: Score) -> int:
        """From 0, as `algorithms.metrics.repetition_numbers` counts them."""
        per_repetition = 2 if self.in_groups or len(score.cells) > 1 else 1
        return int(self.flashed[list(score.cells)].min()) // per_repetition if score.cells else 0

    def complete_repetitions(self) -> int:
        return int(self.flashed.min()) // (2 if self.in_groups else 1)

    def add(self, score: Score, model: ScoreModel | None) -> None:
        lit, is_beside = lit_and_beside(tuple(score.cells), len(self.prior), self.layout.columns)
        self.flashed += lit
        self.in_groups |= len(score.cells) > 1
        flash = Expectation(score.onset, lit)
        if score.value is None or not math.isfinite(score.value):
            self.problems[score.problem or "the score is not a number"] += 1
        else:
            self.n_scored += 1
            self.scored += lit
            self.totals += score.value * lit
            if score.value > 0:
                self.votes += lit
            if model is not None:
                ratio, flash = weigh_flash(model, score.value, score.onset, lit, is_beside, self.recent)
                self.evidence += ratio
                self.probabilities, self.idle = posterior(self.evidence, self.prior, self.idle_prior)
        self.recent = [flash, *self.recent[: OVERLAPPING - 1]]

    def why_unusable(self) -> str | None:
        if not self.n_scored and not self.problems:
            return "the trial had no flashes"
        if self.n_scored < self.problems.total():
            return f"most flashes could not be scored: {self.problems.most_common(1)[0][0]}"
        return None


@lru_cache(maxsize=128)
def lit_and_beside(cells: tuple[int, ...], n_cells: int, columns: int) -> tuple[Array, Array]:
    """1 for each cell that a flash lit, and for each dark one next to those. Kept, since flashes recur."""
    lit = lit_cells([cells], n_cells)
    return lit[0].astype(np.float64), beside(lit, columns)[0].astype(np.float64)
