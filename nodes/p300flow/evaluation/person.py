"""Measures how well and how fast a graph spells for one person."""

from collections.abc import Sequence

import msgspec

from p300flow.core.errors import InputError
from p300flow.core.montage import Montage
from p300flow.core.recording import Recording
from p300flow.evaluation.adapted import adapted_scores
from p300flow.graph.graph import Graph
from p300flow.learning.adapting import adapting_scorers
from p300flow.learning.fitting import Fitting, one_thread
from p300flow.learning.held_out import ScoredTrial, flash_auc, folds, letter_accuracy, scored_trials
from p300flow.learning.speed import ByRepetitions, speeds, usual_pause
from p300flow.learning.training import labelled_trials, left_out, prepare

CALIBRATION_SIZES = (2, 3, 5, 10, 20, 40)


class ByCalibration(msgspec.Struct):
    letters: int
    auc: float
    # After 1, 2, ... repetitions.
    accuracy: list[float]


class Evaluation(msgspec.Struct):
    person: str
    graph: str
    # "test files" or "cross-validation".
    method: str
    calibration_letters: int
    test_letters: int
    auc: float
    pause_seconds: float
    by_repetitions: list[ByRepetitions]
    by_calibration: list[ByCalibration]
    suspects: list[str]
    warnings: list[str]


@one_thread()
def evaluate_person(
    person: str,
    graph_name: str,
    graph: Graph,
    calibration: Sequence[Recording],
    test: Sequence[Recording] = (),
    channels: Sequence[str] | None = None,
    sizes: Sequence[int] = CALIBRATION_SIZES,
) -> Evaluation:
    """On the test recordings if there are any, and otherwise by cross-validation over whole letters."""
    fitting, electrodes = prepare(graph, calibration, channels, test)
    n_calibration = sum(len(recording.trials()) for recording in calibration)
    labelled = labelled_trials(fitting, n_calibration)
    if test:
        numbers = range(n_calibration, len(fitting.trials))
        splits = [(labelled, [number for number in numbers if _can_be_tested(fitting, number)])]
        if not splits[0][1]:
            raise InputError("the test files have no targets; give the text that was spelled with --test-text")
    else:
        splits = [([trial for trial in labelled if trial not in fold], fold) for fold in folds(labelled)]

    most = min(len(training) for training, _ in splits)
    scored = {size: _score(fitting, electrodes.montage, splits, size) for size in sizes if size < most}
    scored[most] = _score(fitting, electrodes.montage, splits, None)
    pause, auc = usual_pause(test or calibration), flash_auc(scored[most])
    return Evaluation(
        person=person,
        graph=graph_name,
        method="test files" if test else "cross-validation",
        calibration_letters=len(labelled),
        test_letters=len(scored[most]),
        auc=auc,
        pause_seconds=pause,
        by_repetitions=speeds(scored[most], pause),
        by_calibration=[
            ByCalibration(size, flash_auc(sized_trials), letter_accuracy(sized_trials))
            for size, sized_trials in scored.items()
        ],
        suspects=electrodes.suspects,
        warnings=[*electrodes.warnings, *left_out(fitting), *filter(None, [electrodes.effects.doubt(auc)])],
    )


def _can_be_tested(fitting: Fitting, number: int) -> bool:
    return fitting.trials[number].target is not None and number not in fitting.misfits


def _score(
    fitting: Fitting, montage: Montage, splits: list[tuple[list[int], list[int]]], size: int | None
) -> list[ScoredTrial]:
    scored = []
    for training, test in splits:
        # A single letter has none before it to adapt to.
        if len(test) > 1 and adapting_scorers(fitting.graph):
            scored += adapted_scores(fitting, montage, training[:size], test)
        else:
            arriving = fitting.run(training[:size]).arriving
            scored += scored_trials(arriving, {number: fitting.trials[number] for number in test})
    return scored
