"""Scores of letters that a decoder was not fitted on, and what they say of its accuracy."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.chance import choice_flashes
from p300flow.algorithms.metrics import auc, complete_repetitions, letter_hits
from p300flow.core.frames import Frame, Score, TrialStart
from p300flow.core.recording import Trial, lit_cells
from p300flow.learning.fitting import Fitting

FOLDS = 5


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


def folds(trials: Sequence[int]) -> list[list[int]]:
    """Runs of whole, neighbouring letters, so that no epoch overlaps one in another fold."""
    return [fold.tolist() for fold in np.array_split(np.array(trials), min(FOLDS, len(trials)))]


def cross_validate(fitting: Fitting, trials: Sequence[int], people: Sequence[int] | None = None) -> list[Frame]:
    """What reaches the voter, with each of those trials scored by a decoder that was fitted on the others.

    people: whose each trial is, if a fold is to hold whole people.
    """
    held_out: list[Frame] = []
    groups = people or range(len(fitting.trials))
    for members in folds(sorted({groups[trial] for trial in trials})):
        fold = {trial for trial in trials if groups[trial] in members}
        frames, number = fitting.run({trial for trial in trials if trial not in fold}).arriving, -1
        held_out = held_out or list(frames)
        for index, frame in enumerate(frames):
            number += isinstance(frame, TrialStart)
            if number in fold:
                held_out[index] = frame
    return held_out


def scored_trials(frames: Iterable[Frame], trials: Mapping[int, Trial]) -> list[ScoredTrial]:
    """The scores in a stream that belong to those trials, which are numbered from its start."""
    flashes: dict[int, list[Score]] = {number: [] for number in trials}
    number = -1
    for frame in frames:
        number += isinstance(frame, TrialStart)
        if number in flashes and isinstance(frame, Score):
            flashes[number].append(frame)
    scored = []
    for number, trial_scores in flashes.items():
        layout, _, target = trials[number]
        assert target is not None
        scores = np.array([flash.value for flash in trial_scores], dtype=np.float64)
        lit = lit_cells([flash.cells for flash in trial_scores], len(layout.symbols))
        scored.append(ScoredTrial(np.array([flash.onset for flash in trial_scores]), scores, lit, target))
    return scored


def flash_auc(trials: Sequence[ScoredTrial]) -> float:
    scores, is_target = map(np.concatenate, zip(*(trial.choices() for trial in trials), strict=True))
    return auc(scores, is_target)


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
