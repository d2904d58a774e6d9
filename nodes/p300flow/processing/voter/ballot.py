"""The evidence gathered so far in one trial."""

import math
from collections import Counter
from functools import lru_cache

import msgspec
import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.evidence import Evidence, Observation, ScoreModel, beside
from p300flow.algorithms.flash_planning import REST, next_flash
from p300flow.algorithms.metrics import repetitions_made
from p300flow.core.frames import Score
from p300flow.core.layout import Layout
from p300flow.core.reasons import Reason, because
from p300flow.core.recording import lit_cells
from p300flow.processing.voter.conditions import Conditions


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
    evidence: Evidence = msgspec.field(default_factory=Evidence)
    # The evidence if nothing has changed since the calibration. Only for a model that lacks `ScoreModel.power`.
    plain_evidence: Evidence = msgspec.field(default_factory=Evidence)
    # The likelihood of a response to any cell, shaped as `Conditions.prior`, and that of none.
    response: Array | None = None
    no_response: float = 1.0
    # The chance that there is a response, going also by the trials before this one.
    responded: float = 0.0
    n_scored: int = 0
    problems: Counter[str] = msgspec.field(default_factory=Counter)
    in_groups: bool = False
    # The planned flashes that have no score yet.
    planned: list[tuple[int, ...]] = []

    @classmethod
    def empty(cls, layout: Layout, prior: Array, idle_prior: float) -> "Ballot":
        flashed, scored, totals, votes = np.zeros((4, len(prior)))
        return cls(layout, prior, idle_prior, idle_prior, (1 - idle_prior) * prior, flashed, scored, totals, votes)

    def repetition_of(self, score: Score) -> int:
        """The repetition, from 0, that a flash belongs to."""
        in_groups = self.in_groups or len(score.cells) > 1
        return int(repetitions_made(self.flashed[list(score.cells)], in_groups=in_groups)) if score.cells else 0

    def complete_repetitions(self) -> int:
        return int(repetitions_made(self.flashed, in_groups=self.in_groups))

    def add(self, score: Score, model: ScoreModel | None, conditions: Conditions | None = None) -> None:
        """With a score model and today's conditions, the flash is weighed as well as counted."""
        lit, is_beside = lit_and_beside(tuple(score.cells), len(self.prior), self.layout.columns)
        del self.planned[:1]
        self.flashed += lit
        self.in_groups |= len(score.cells) > 1
        if score.value is None or not math.isfinite(score.value):
            self.problems[score.problem or "the score is not a number"] += 1
            self.evidence.skip(score.onset, lit)
            self.plain_evidence.skip(score.onset, lit)
            return
        self.n_scored += 1
        self.scored += lit
        self.totals += score.value * lit
        if score.value > 0:
            self.votes += lit
        if model is not None and conditions is not None:
            self.evidence.add(model, conditions.observe(score, model), score.onset, lit, is_beside)
            if not model.power:
                plain = Observation(np.array([score.value - float(model.mean)]))
                self.plain_evidence.add(model, plain, score.onset, lit, is_beside)
            self._weigh(conditions)

    def plan(self, ahead: int, model: ScoreModel, seed: int) -> tuple[int, list[tuple[int, ...]]]:
        """The number of the first flash that has no score, and what it and the following ones should light."""
        separation, first = float(model.effects[0] / model.noise), self.n_scored + self.problems.total()
        random = np.random.default_rng([seed, first])
        while len(self.planned) < max(ahead, REST + 1):
            idle = max(self.idle, 1 - self.responded) if self.n_scored else self.idle
            self.planned.append(
                next_flash(self.probabilities, self.layout.columns, self.planned, separation, idle, random)
            )
        return first, list(self.planned)

    def plain_probabilities(self) -> Array | None:
        if self.plain_evidence.sums is None:
            return None
        of_cells, no_response = self.plain_evidence.likelihoods()
        return self._posterior(of_cells[0, 0] * self.prior, no_response)

    def why_unusable(self) -> Reason | None:
        if not self.n_scored and not self.problems:
            return because("no_flashes")
        if self.n_scored < self.problems.total():
            return because("unscored", self.problems.most_common(1)[0][0])
        return None

    def _weigh(self, conditions: Conditions) -> None:
        of_cells, no_response = self.evidence.likelihoods()
        self.response = of_cells @ self.prior
        joint = (conditions.prior()[:, :, None] * of_cells).sum(axis=1) * self.prior
        self.probabilities = self._posterior(joint.sum(axis=0), no_response)
        of_delays = joint.sum(axis=1)
        some, discounted = float(of_delays.sum()), float((of_delays * self.evidence.discounts()).sum())
        self.no_response = no_response * (some / discounted if discounted else 1.0)
        self.idle = 1 - _updated(1 - self.idle_prior, some, self.no_response)
        self.responded = _updated(conditions.response_prior(), some, self.no_response)

    def _posterior(self, cells: Array, no_response: float) -> Array:
        """The probability of each cell. What they lack of 1 is that of the person's attending to none."""
        cells = (1 - self.idle_prior) * cells
        total = float(cells.sum()) + self.idle_prior * no_response
        return cells / total if total else self.prior


def _updated(chance: float, likelihood: float, otherwise: float) -> float:
    return chance * likelihood / (chance * likelihood + (1 - chance) * otherwise) if likelihood else 0.0


@lru_cache(maxsize=128)
def lit_and_beside(cells: tuple[int, ...], n_cells: int, columns: int) -> tuple[Array, Array]:
    """1 for each cell that a flash lit, and for each dark one next to those. Kept, since flashes recur."""
    lit = lit_cells([cells], n_cells)
    return lit[0].astype(np.float64), beside(lit, columns)[0].astype(np.float64)
