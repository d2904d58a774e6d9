"""Scores of letters that a decoder was not fitted on, and what they say of its accuracy."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.chance import choice_flashes
from p300flow.algorithms.metrics import auc, complete_repetitions, letter_hits
from p300flow.server.frames import Frame
from p300flow.trials.frames import Score, TrialStart
from p300flow.trials.recording import Trial, lit_cells


class ScoredTrial(NamedTuple):
    """One letter's flashes: onsets and scores (n_flashes,), NaN if unscored, and lit (n_flashes, n_cells)."""

    onsets: Array
    scores: Array
    lit: Array
    target: int

    def choices(self) -> tuple[Array, Array]:
        """The scores of the flashes that lit the target or another choice, and which of them were targets."""
        rows = choice_flashes(self.lit, self.target) & np.isfinite(self.scores)
        return self.scores[rows], self.lit[rows, self.target]


def scored_trials(frames: Iterable[Frame], trials: Sequence[Trial]) -> list[ScoredTrial]:
    """The scores in a stream that holds just those trials. Any that has no target is left out."""
    by_trial: list[list[Score]] = []
    for frame in frames:
        if isinstance(frame, TrialStart):
            by_trial.append([])
        elif isinstance(frame, Score):
            by_trial[-1].append(frame)
    return [
        ScoredTrial(
            np.array([flash.onset for flash in flashes]),
            np.array([flash.value for flash in flashes], dtype=np.float64),
            lit_cells([flash.cells for flash in flashes], len(layout.symbols)),
            target,
        )
        for flashes, (layout, _, target) in zip(by_trial, trials, strict=True)
        if target is not None
    ]


def flash_auc(trials: Sequence[ScoredTrial]) -> float:
    scores, is_target = map(np.concatenate, zip(*(trial.choices() for trial in trials), strict=True))
    return auc(scores, is_target)


def balanced_accuracy(trials: Sequence[ScoredTrial]) -> float:
    """The mean of the share of targets that score above 0, and of the other flashes that do not."""
    scores, is_target = map(np.concatenate, zip(*(trial.choices() for trial in trials), strict=True))
    return float(np.mean(scores[is_target] > 0) + np.mean(scores[~is_target] <= 0)) / 2


def letter_accuracy(trials: Sequence[ScoredTrial]) -> list[float]:
    """The share of right letters after 1, 2, ... repetitions, over every block of that many."""
    accuracy: list[float] = []
    # Target flags alone have no rival cells to pick a letter from.
    if all(trial.lit.any(axis=0).sum() < 2 for trial in trials):
        return accuracy
    for repetitions in range(1, max(complete_repetitions(trial.lit) for trial in trials) + 1):
        hits = [
            hit
            for trial in trials
            for hit in letter_hits(np.nan_to_num(trial.scores), trial.lit, trial.target, repetitions)
        ]
        accuracy.append(float(np.mean(hits)))
    return accuracy
