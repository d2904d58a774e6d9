"""Right letters a minute, with a fixed number of repetitions."""

from collections.abc import Sequence
from itertools import pairwise

import msgspec
import numpy as np

from p300flow.algorithms.metrics import bits_per_letter, complete_repetitions, repetition_numbers, share_interval
from p300flow.decoding.model.estimate import Estimate
from p300flow.decoding.training.scores import ScoredTrial, letter_accuracy
from p300flow.trials.recording import Recording

# A guess at the pause between letters, where no recording holds two in a row.
ASSUMED_PAUSE_SECONDS = 3.0


class ByRepetitions(msgspec.Struct):
    repetitions: int
    accuracy: float
    # Right letters only, and with the pauses between letters.
    letters_per_minute: float
    bits_per_minute: float
    # The accuracy's 95% interval.
    interval: tuple[float, float]

    def written(self) -> str:
        return "{:.0%} ({:.0%} to {:.0%})".format(self.accuracy, *self.interval)


def usual_pause(recordings: Sequence[Recording]) -> float:
    """The usual time between two letters, beyond one flash interval."""
    pauses = [
        later[0].onset - earlier[-1].onset - (earlier[-1].onset - earlier[-2].onset)
        for recording in recordings
        for earlier, later in pairwise(trial.flashes for trial in recording.trials() if len(trial.flashes) > 1)
    ]
    return max(0.0, float(np.median(pauses))) if pauses else ASSUMED_PAUSE_SECONDS


def speeds(trials: list[ScoredTrial], pause: float) -> list[ByRepetitions]:
    durations = [
        np.diff(trial.onsets).mean() * np.sum(repetition_numbers(trial.lit) < count) / count
        for trial in trials
        if len(trial.onsets) > 1 and (count := complete_repetitions(trial.lit))
    ]
    n_symbols = max(int(trial.lit.any(axis=0).sum()) for trial in trials)
    rows = []
    for repetitions, accuracy in enumerate(letter_accuracy(trials), 1):
        per_minute = 60 / (repetitions * float(np.median(durations)) + pause)
        bits = bits_per_letter(accuracy, n_symbols)
        interval = share_interval(accuracy, sum(complete_repetitions(trial.lit) // repetitions for trial in trials))
        rows.append(ByRepetitions(repetitions, accuracy, accuracy * per_minute, bits * per_minute, interval))
    return rows


def estimate_of(n_letters: int, auc: float, rows: Sequence[ByRepetitions]) -> Estimate:
    return Estimate(
        n_letters,
        auc,
        [row.accuracy for row in rows],
        intervals=[row.interval for row in rows],
        letters_per_minute=[row.letters_per_minute for row in rows],
    )
