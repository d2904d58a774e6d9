"""What does the EEG say? One trial's scores, as the likelihood of each cell and of none."""

import math
from collections import Counter
from functools import lru_cache

import msgspec
import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.chance import choice_flashes, odds_against_chance
from p300flow.algorithms.evidence import Evidence, Observation, ScoreModel, beside, not_yet_attending
from p300flow.algorithms.metrics import repetitions_made
from p300flow.decoding.voter.conditions import Conditions
from p300flow.trials.frames import Flash, Score
from p300flow.trials.layout import Layout
from p300flow.trials.recording import lit_cells

# The test against chance looks back over this many flashes, which bounds a trial's size however long it lasts.
MOST_KEPT = 720


class KeptFlash(msgspec.Struct):
    cells: tuple[int, ...]
    # The prior chance that the person began to attend with this flash.
    begins: float
    # As `ScoreModel.log_ratios` gives them.
    log_ratios: Array


class TrialLikelihood(msgspec.Struct):
    """Arrays are (n_cells,)."""

    layout: Layout
    # Whether the person may begin to attend late, or never.
    may_idle: bool
    flashed: Array
    scored: Array
    totals: Array
    votes: Array
    # On one scale. That of no cell is multiplied by the prior chance that the person has not begun to attend.
    of_cells: Array
    of_none: float = 0.0
    not_yet: float = 1.0
    evidence: Evidence = msgspec.field(default_factory=Evidence)
    # The evidence if nothing has changed since the calibration. Only for a model that lacks `ScoreModel.power`.
    plain_evidence: Evidence = msgspec.field(default_factory=Evidence)
    # The latest flashes, and those of them that have been weighed.
    flashes: list[Flash] = []
    kept: list[KeptFlash] = []
    first_onset: float | None = None
    n_scored: int = 0
    problems: Counter[str] = msgspec.field(default_factory=Counter)
    in_groups: bool = False
    # Whether many items are shown, one at a time.
    singly: bool = False

    @classmethod
    def empty(cls, layout: Layout, *, may_idle: bool, singly: bool = False) -> "TrialLikelihood":
        flashed, scored, totals, votes = np.zeros((4, len(layout.symbols)))
        return cls(layout, may_idle, flashed, scored, totals, votes, np.ones(len(layout.symbols)), singly=singly)

    def repetition_of(self, score: Score) -> int:
        """The repetition, from 0, that a flash belongs to."""
        in_groups = self.in_groups or len(score.cells) > 1
        return int(repetitions_made(self.flashed[list(score.cells)], in_groups=in_groups)) if score.cells else 0

    def complete_repetitions(self) -> int:
        return int(repetitions_made(self.flashed, in_groups=self.in_groups))

    def add(self, score: Score, model: ScoreModel | None, conditions: Conditions | None = None) -> None:
        """With a score model and today's conditions, the flash is weighed as well as counted."""
        lit, is_beside = lit_and_beside(tuple(score.cells), len(self.flashed), self.layout.columns)
        self.flashes = [*self.flashes[1 - MOST_KEPT :], Flash(score.onset, score.cells)]
        self.flashed += lit
        self.in_groups |= len(score.cells) > 1
        is_scored = score.value is not None and math.isfinite(score.value)
        if score.value is None or not is_scored:
            self.problems[score.problem or "the score is not a number"] += 1
        else:
            self.n_scored += 1
            self.scored += lit
            self.totals += score.value * lit
            self.votes += (score.value > 0) * lit
        # A distractor, which lights no cell, scores low whether or not the person attends.
        if is_scored and score.cells and model and conditions:
            self._weigh(score, model, conditions, lit, is_beside)
        else:
            self.evidence.skip(score.onset, lit)
            self.plain_evidence.skip(score.onset, lit)

    def odds_against_chance(self, cell: int, conditions: Conditions) -> float:
        """That the person attended to that cell, going by this trial's flashes alone."""
        lit = lit_cells([flash.cells for flash in self.kept], len(self.flashed))
        rows = np.flatnonzero(choice_flashes(lit, cell))
        if not len(rows):
            return 0.0
        begun = np.cumsum([flash.begins for flash in self.kept])[rows]
        # Beside the delay, the response's size is unknown: it may have grown with the signal, or be a weak one.
        log_ratios = np.array([self.kept[row].log_ratios for row in rows.tolist()])
        odds = odds_against_chance(log_ratios.reshape(len(rows), -1), lit[rows, cell], np.diff(begun, prepend=0.0))
        return float(np.sum(conditions.prior() * odds.reshape(log_ratios.shape[1:]).mean(axis=2)))

    def _weigh(self, score: Score, model: ScoreModel, conditions: Conditions, lit: Array, is_beside: Array) -> None:
        self.first_onset = score.onset if self.first_onset is None else self.first_onset
        not_yet = min(self.not_yet, not_yet_attending(score.onset - self.first_onset)) if self.may_idle else 0.0
        begins, self.not_yet = self.not_yet - not_yet, not_yet
        observation = conditions.observe(score, model)
        if self.singly:
            observation, model = conditions.less_usual_level(observation, model), model.for_single_items()
        self.evidence.add(model, observation, score.onset, lit, is_beside, begins)
        if not model.power:
            plain, is_first = Observation(np.array([score.value]) - model.mean), self.plain_evidence.of_cells is None
            self.plain_evidence.add(model.taken_as_known(), plain, score.onset, lit, is_beside, float(is_first))
        if self.may_idle:
            self.kept = [*self.kept[1 - MOST_KEPT :], KeptFlash(score.cells, begins, model.log_ratios(observation))]
        of_cells, of_none = self.evidence.likelihoods()
        self.of_cells = (conditions.prior()[:, :, None] * of_cells).sum(axis=(0, 1))
        self.of_none = self.not_yet * of_none


@lru_cache(maxsize=128)
def lit_and_beside(cells: tuple[int, ...], n_cells: int, columns: int) -> tuple[Array, Array]:
    """1 for each cell that a flash lit, and for each dark one next to those. Kept, since flashes recur."""
    lit = lit_cells([cells], n_cells)
    return lit[0].astype(np.float64), beside(lit, columns)[0].astype(np.float64)
