"""Fits a graph's decoder to labelled recordings."""

import dataclasses
import logging
from collections.abc import Sequence

from msgspec.structs import replace

from p300flow.core.errors import InputError
from p300flow.core.layout import FLAGS_ONLY
from p300flow.core.montage import Montage
from p300flow.core.node import Trainable
from p300flow.core.recording import Recording, Trial, why_no_trials
from p300flow.graph.ends import with_source
from p300flow.graph.graph import Graph
from p300flow.graph.model import NO_RESPONSE, POOR_AUC, Model
from p300flow.graph.registry import NodeSpec
from p300flow.learning.electrodes import Electrodes, choose_electrodes
from p300flow.learning.fitting import Fitting, one_thread
from p300flow.learning.held_out import cross_validate, flash_auc, scored_trials
from p300flow.learning.speed import estimate_of, speeds, usual_pause

log = logging.getLogger(__name__)


@one_thread()
def fit_model(
    graph: Graph,
    recordings: Sequence[Recording],
    channels: Sequence[str] | None = None,
    people: Sequence[int] | None = None,
    *,
    keeps_flat: bool = False,
) -> Model:
    """people: whose each trial is, for a model that is meant for someone else. keeps_flat: as `choose_electrodes`."""
    fitting, electrodes = prepare(graph, recordings, channels, keeps_flat=keeps_flat)
    labelled = labelled_trials(fitting)
    # Scales and the like, which see no label, are shared by the folds. That makes training twice as fast.
    fitting.settle(labelled)
    model = cross_validated_model(fitting, electrodes.montage, labelled, people)
    auc = model.estimate.auc or 0.0
    doubt = electrodes.effects.doubt(auc)
    warnings = [*electrodes.warnings, *left_out(fitting), *filter(None, [doubt])]
    if auc < POOR_AUC:
        _refuse_swapped_lines(fitting, labelled, auc)
        warnings.append(
            f"the calibration is poor (AUC {auc:.2f}): expect slow or missing letters. Check that the layout "
            "and the targets are the screen's, then the electrodes and that the person attends, and calibrate longer"
        )
    warnings += [NO_RESPONSE] * (not model.estimate.response_found)
    n_people = len({people[trial] for trial in labelled}) if people else 0
    estimate = replace(model.estimate, warnings=warnings, suspects=electrodes.suspects, doubt=doubt, people=n_people)
    return dataclasses.replace(model, estimate=estimate)


def cross_validated_model(
    fitting: Fitting, montage: Montage, labelled: list[int], people: Sequence[int] | None = None
) -> Model:
    """Fitted on those trials. Its estimate and its voter come from their held-out scores."""
    scores = cross_validate(fitting, labelled, people)
    held_out = scored_trials(scores, {number: fitting.trials[number] for number in labelled})
    estimate = estimate_of(len(labelled), flash_auc(held_out), speeds(held_out, usual_pause(fitting.recordings)))
    examples = fitting.labelled(scores, labelled)
    fitted, voter = fitting.run(labelled).fitted, fitting.graph.voter()
    if isinstance(node := fitting.graph.nodes[voter], Trainable):
        fitted[voter] = node.fit(examples)
    return Model(fitting.graph, montage, fitted, replace(estimate, response_z=examples.response_z()))


def _refuse_swapped_lines(fitting: Fitting, labelled: list[int], auc: float) -> None:
    """On a square grid, markers whose rows are taken for columns fit perfectly, and only the EEG shows it."""
    trials = fitting.trials
    if all(trials[number].layout.rows == trials[number].layout.columns for number in labelled):
        fitting.trials = [trial._replace(target=_mirrored(trial)) for trial in trials]
        mirrored = {number: fitting.trials[number] for number in labelled}
        better = flash_auc(scored_trials(cross_validate(fitting, labelled), mirrored))
        fitting.trials = trials
        if better > max(POOR_AUC, auc + 0.05):
            raise InputError(
                f"the markers' rows and columns are swapped: the AUC is {auc:.2f} as they are read, and {better:.2f} "
                "the other way round. Exchange rows and columns in the dialect"
            )


def _mirrored(trial: Trial) -> int | None:
    side = trial.layout.columns
    return None if trial.target is None else trial.target % side * side + trial.target // side


def left_out(fitting: Fitting) -> list[str]:
    """A warning, if there are trials whose markers cannot be trusted."""
    numbers = ", ".join(map(str, list(fitting.misfits)[:8])) + " and others" * (len(fitting.misfits) > 8)
    return [f"trials {numbers} are left out, since {why}" for why in list(fitting.misfits.values())[:1]]


def prepare(
    graph: Graph,
    calibration: Sequence[Recording],
    channels: Sequence[str] | None = None,
    test: Sequence[Recording] = (),
    *,
    keeps_flat: bool = False,
) -> tuple[Fitting, Electrodes]:
    graph = with_source(graph, NodeSpec("file_source"))
    if calibration and not any(recording.events for recording in calibration) and why_no_trials(calibration):
        raise InputError(f"the calibration holds no speller trials{why_no_trials(calibration)}")
    electrodes = choose_electrodes(graph, calibration, channels, keeps_flat=keeps_flat)
    return Fitting(graph, [*calibration, *test], electrodes.montage), electrodes


def labelled_trials(fitting: Fitting, n_trials: int | None = None) -> list[int]:
    """The numbers of the trials that have a target, among the first `n_trials`."""
    trials = fitting.trials[:n_trials]
    labelled = [number for number, trial in enumerate(trials) if trial.target is not None and trial.flashes]
    if not trials:
        raise InputError("the calibration holds no speller trials")
    labelled = [number for number in labelled if number not in fitting.misfits]
    if len(labelled) < 2 and fitting.misfits:
        raise InputError(f"too few of the calibration's trials can be used: {next(iter(fitting.misfits.values()))}")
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
    if trials[0].layout == FLAGS_ONLY:
        raise InputError("the markers say only which flashes were targets, so a text cannot be laid on them")
    targets = trials[0].layout.spell(text)
    if len(targets) != len(trials):
        raise InputError(f"the text has {len(targets)} symbols, but the recordings have {len(trials)} trials")
    if any(trial.target not in (None, target) for trial, target in zip(trials, targets, strict=True)):
        own = "".join(recording.target_text() for recording in recordings)
        log.warning("the text %r contradicts the recordings' own targets, %r, and is used in their place", text, own)
    remaining = iter(targets)
    return [recording.with_targets([next(remaining) for _ in recording.trials()]) for recording in recordings]
