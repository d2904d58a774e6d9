"""The evidence gathered so far in one trial."""

from collections import Counter

import msgspec
import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.evidence import STRENGTHS, WINDOW, ScoreModel, log_likelihood_ratio
from p300flow.core.frames import Score
from p300flow.core.layout import Layout
from p300flow.core.recording import lit_cells


class Ballot(msgspec.Struct):
    """Its size and the cost of a flash stay the same however long the trial lasts. Arrays are (..., n_cells)."""

    layout: Layout
    prior: Array
    flashed: Array
    scored: Array
    totals: Array
    votes: Array
    # Summed log likelihood ratios.
    evidence: Array
    recent: list[Score] = []
    n_scored: int = 0
    problems: Counter[str] = msgspec.field(default_factory=Counter)
    in_groups: bool = False

    @classmethod
    def empty(cls, layout: Layout, prior: Array) -> "Ballot":
        n_cells = len(layout.symbols)
        flashed, scored, totals, votes = np.zeros((4, n_cells))
        return cls(layout, prior, flashed, scored, totals, votes, np.zeros((len(STRENGTHS), n_cells)))

    def repetition_of(self, score: Score) -> int:
        """From 0, as `algorithms.metrics.repetition_numbers` counts them."""
        per_repetition = 2 if self.in_groups or len(score.cells) > 1 else 1
        return int(self.flashed[list(score.cells)].min()) // per_repetition if score.cells else 0

    def complete_repetitions(self) -> int:
        return int(self.flashed.min()) // (2 if self.in_groups else 1)

    def add(self, score: Score, model: ScoreModel | None) -> None:
        cells = list(score.cells)
        self.flashed[cells] += 1
        self.in_groups |= len(cells) > 1
        self.recent = [*self.recent[1 - WINDOW :], score]
        if score.value is None or not np.isfinite(score.value):
            self.problems[score.problem or "the score is not a number"] += 1
            return
        self.n_scored += 1
        self.scored[cells] += 1
        self.totals[cells] += score.value
        self.votes[cells] += score.value > 0
        if model is not None:
            values, onsets = np.array([(own.value, own.onset) for own in self.recent], dtype=np.float64).T
            lit = lit_cells([own.cells for own in self.recent], len(self.prior))
            self.evidence += log_likelihood_ratio(model, values, onsets, lit, self.layout.columns)

    def why_unusable(self) -> str | None:
        if not self.n_scored and not self.problems:
            return "the trial had no flashes"
        if self.n_scored < self.problems.total():
            return f"most flashes could not be scored: {self.problems.most_common(1)[0][0]}"
        return None
