"""Measures how well and how fast a graph spells for one person."""

from collections.abc import Iterable, Iterator, Sequence

import msgspec
import numpy as np

from p300flow.decoding.learner.refitted_nodes import adapting_scorers
from p300flow.decoding.model.model import Model
from p300flow.decoding.structure import voters_of
from p300flow.decoding.training.calibration import cut_epochs
from p300flow.decoding.training.cross_validation import fit_decoder, folds
from p300flow.decoding.training.fitting import one_thread
from p300flow.decoding.training.scores import ScoredTrial, balanced_accuracy, flash_auc, letter_accuracy, scored_trials
from p300flow.decoding.training.speed import ByRepetitions, speeds, usual_pause
from p300flow.evaluation.adapted import adapted_scores
from p300flow.evaluation.waves import Waves, average_waves
from p300flow.server.errors import InputError
from p300flow.server.frames import Frame
from p300flow.server.graph.graph import Graph
from p300flow.trials.recording import Recording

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
    # Of the tested flashes or stimuli, each by itself.
    stimuli: int = 0
    targets: int = 0
    balanced_accuracy: float = 0.5
    # Only where there are no letters: the graph has no voter, or the markers say no more than target or not.
    waves: Waves | None = None

    @property
    def has_letters(self) -> bool:
        return bool(self.by_repetitions)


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
    fitting, labelled, electrodes, warnings = cut_epochs(graph, calibration, channels, test)

    def score(size: int | None) -> Iterator[ScoredTrial]:
        for training, held_out in splits:
            # A single letter has none before it to adapt to.
            if len(held_out) > 1 and adapting_scorers(graph) and voters_of(graph):
                fitted, estimate = fit_decoder(fitting, training[:size])
                model = Model(fitting.graph, electrodes.montage, fitted, estimate)
                frames: Iterable[Frame] = adapted_scores(model, [*calibration, *test], held_out)
            else:
                frames = fitting.apply(fitting.fit(training[:size]), held_out)
            yield from scored_trials(frames, [fitting.trials[number] for number in held_out])

    if test:
        numbers = range(sum(len(recording.trials()) for recording in calibration), len(fitting.trials))
        splits = [(labelled, [number for number in numbers if fitting.trials[number].target is not None])]
        if not splits[0][1]:
            raise InputError("the test files have no targets; give the text that was spelled with --test-text")
    else:
        splits = [([trial for trial in labelled if trial not in fold], fold) for fold in folds(labelled)]

    most = min(len(training) for training, _ in splits)
    scored = {size: list(score(size)) for size in sizes if size < most} | {most: list(score(None))}
    pause, auc = usual_pause(test or calibration), flash_auc(scored[most])
    by_repetitions = speeds(scored[most], pause) if voters_of(graph) else []
    is_target = np.concatenate([trial.choices()[1] for trial in scored[most]])
    return Evaluation(
        person=person,
        graph=graph_name,
        method="test files" if test else "cross-validation",
        calibration_letters=len(labelled),
        test_letters=len(scored[most]),
        auc=auc,
        pause_seconds=pause,
        by_repetitions=by_repetitions,
        by_calibration=[
            ByCalibration(size, flash_auc(sized_trials), letter_accuracy(sized_trials) if by_repetitions else [])
            for size, sized_trials in scored.items()
        ],
        suspects=electrodes.suspects,
        warnings=[*warnings, *filter(None, [electrodes.effects.doubt(auc)])],
        stimuli=len(is_target),
        targets=int(is_target.sum()),
        balanced_accuracy=balanced_accuracy(scored[most]),
        waves=None if by_repetitions else average_waves(fitting.graph, test or calibration, electrodes.montage),
    )
