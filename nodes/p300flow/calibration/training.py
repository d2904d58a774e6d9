"""Fits a graph's decoder to labelled recordings."""

from collections.abc import Sequence

from p300flow.calibration.electrodes import Electrodes, choose_electrodes
from p300flow.calibration.held_out import cross_validate, flash_auc, letter_accuracy, scored_trials
from p300flow.calibration.rehearsal import Rehearsal
from p300flow.core.ends import with_source
from p300flow.core.errors import InputError
from p300flow.core.graph import Graph
from p300flow.core.model import POOR_AUC, Estimate, Model
from p300flow.core.node import Trainable
from p300flow.core.recording import Recording
from p300flow.core.registry import NodeSpec


def fit_model(graph: Graph, recordings: Sequence[Recording], channels: Sequence[str] | None = None) -> Model:
    rehearsal, electrodes = prepare(graph, recordings, channels)
    labelled = labelled_trials(rehearsal)
    # Scales and the like, which see no label, are shared by the folds. That makes training twice as fast.
    rehearsal.settle(labelled)
    scores = cross_validate(rehearsal, labelled)
    held_out = scored_trials(scores, {number: rehearsal.trials[number] for number in labelled})
    auc, warnings = flash_auc(held_out), list(electrodes.warnings)
    if auc < POOR_AUC:
        warnings.append(
            f"the calibration is poor (AUC {auc:.2f}): expect many wrong or missing letters. "
            "Check the electrodes and that the person attends, and calibrate longer"
        )
    estimate = Estimate(len(labelled), auc, letter_accuracy(held_out), warnings, electrodes.suspects)
    fitted, voter = rehearsal.run(labelled).fitted, rehearsal.graph.voter()
    if isinstance(node := rehearsal.graph.nodes[voter], Trainable):
        fitted[voter] = node.fit(rehearsal.labelled(scores, labelled))
    return Model(rehearsal.graph, electrodes.montage, fitted, estimate)


def prepare(
    graph: Graph,
    calibration: Sequence[Recording],
    channels: Sequence[str] | None = None,
    test: Sequence[Recording] = (),
) -> tuple[Rehearsal, Electrodes]:
    graph = with_source(graph, NodeSpec("file_source"))
    electrodes = choose_electrodes(graph, calibration, channels)
    return Rehearsal(graph, [*calibration, *test], electrodes.montage), electrodes


def labelled_trials(rehearsal: Rehearsal, n_trials: int | None = None) -> list[int]:
    """The numbers of the trials that have a target, among the first `n_trials`."""
    trials = rehearsal.trials[:n_trials]
    labelled = [number for number, trial in enumerate(trials) if trial.target is not None and trial.flashes]
    if not trials:
        raise InputError("the calibration holds no speller trials")
    if not labelled:
        raise InputError("the calibration has no targets; give the text that was spelled with --text")
    if len(labelled) < 2:
        raise InputError("the calibration has one letter with a target, and at least two are needed")
    return labelled


def with_text(recordings: Sequence[Recording], text: str | None) -> list[Recording]:
    """The recordings with the text's symbols as their trials' targets, in place of any that they had."""
    trials = [trial for recording in recordings for trial in recording.trials()]
    if text is None or not trials:
        return list(recordings)
    targets = trials[0].layout.spell(text)
    if len(targets) != len(trials):
        raise InputError(f"the text has {len(targets)} symbols, but the recordings have {len(trials)} trials")
    remaining = iter(targets)
    return [recording.with_targets([next(remaining) for _ in recording.trials()]) for recording in recordings]
