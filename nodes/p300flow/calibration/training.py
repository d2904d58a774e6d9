"""Fits a graph's decoder to labelled recordings."""

from collections.abc import Sequence

from p300flow.algorithms.quality import copied_channels, flat_channels
from p300flow.calibration.held_out import cross_validate, flash_auc, letter_accuracy
from p300flow.calibration.rehearsal import Rehearsal
from p300flow.core.ends import with_source
from p300flow.core.errors import InputError
from p300flow.core.graph import Graph, NodeSpec
from p300flow.core.model import Estimate, Model
from p300flow.core.montage import Montage, find_channels
from p300flow.core.recording import Recording
from p300flow.processing.channels import Channels

# Below this, a 6 by 6 speller needs more than about 15 repetitions for a reliable letter.
POOR_AUC = 0.75


def fit_model(graph: Graph, recordings: Sequence[Recording], channels: Sequence[str] | None = None) -> Model:
    graph = with_source(graph, NodeSpec("file_source"))
    montage, warnings = choose_montage(graph, recordings, channels)
    rehearsal = Rehearsal(graph, recordings, montage)
    labelled = labelled_trials(rehearsal)
    held_out = cross_validate(rehearsal, labelled)
    auc = flash_auc(held_out)
    if auc < POOR_AUC:
        warnings.append(
            f"the calibration is poor (AUC {auc:.2f}): expect many wrong or missing letters. "
            "Check the electrodes and that the person attends, and calibrate longer"
        )
    estimate = Estimate(len(labelled), auc, letter_accuracy(held_out), warnings)
    return Model(graph, montage, rehearsal.run(set(labelled)).fitted, estimate)


def labelled_trials(rehearsal: Rehearsal) -> list[int]:
    labelled = [number for number, trial in enumerate(rehearsal.trials) if trial.target is not None]
    if not rehearsal.trials:
        raise InputError("the calibration holds no speller trials")
    if not labelled:
        raise InputError("the calibration has no targets; give the text that was spelled with --text")
    if len(labelled) < 2:
        raise InputError("the calibration has one letter with a target, and at least two are needed")
    return labelled


def with_text(recordings: Sequence[Recording], text: str) -> list[Recording]:
    """The recordings with the text's symbols as their trials' targets, in place of any that they had."""
    trials = [trial for recording in recordings for trial in recording.trials()]
    if not trials:
        return list(recordings)
    targets = trials[0].layout.spell(text)
    if len(targets) != len(trials):
        raise InputError(f"the text has {len(targets)} symbols, but the recordings have {len(trials)} trials")
    remaining = iter(targets)
    return [recording.with_targets([next(remaining) for _ in recording.trials()]) for recording in recordings]


def choose_montage(
    graph: Graph, recordings: Sequence[Recording], channels: Sequence[str] | None
) -> tuple[Montage, list[str]]:
    """The channels that the model will ask for, and a warning for each that is left out as useless."""
    if not recordings:
        raise InputError("there is no recording to train on")
    first = recordings[0]
    selectors = graph.of_type(Channels)
    for port in graph.entries():
        if channels is None and port.node in selectors:
            channels = selectors[port.node].keep or None
    columns = find_channels(channels or first.channels, first.channels)
    if len(set(columns)) < len(columns):
        raise InputError("a channel is named twice")
    names = [first.channels[column] for column in columns]

    useless: dict[int, str] | None = None
    for recording in recordings:
        try:
            signal = recording.signal[:, find_channels(names, recording.channels)]
        except InputError as error:
            raise InputError(f"{recording.name}: {error}") from error
        found = {copy: f"it repeats {names[original]}" for copy, original in copied_channels(signal)}
        found |= dict.fromkeys(flat_channels(signal), "it is flat")
        useless = found if useless is None else {column: found[column] for column in useless if column in found}
    useless = useless or {}
    if len(useless) == len(names):
        raise InputError("every channel of the calibration is flat")
    warnings = [f"channel {names[column]} is left out: {why}" for column, why in sorted(useless.items())]
    # A selector in the graph must still find the channels that it names.
    named = [name for selector in selectors.values() for name in selector.keep + selector.drop]
    needed = {names[column] for name in named for column in _columns_or_none(name, names)}
    kept = tuple(name for column, name in enumerate(names) if column not in useless or name in needed)
    return Montage(kept, first.rate, first.unit), warnings


def _columns_or_none(name: str, names: list[str]) -> list[int]:
    try:
        return find_channels([name], names)
    except InputError:
        return []
