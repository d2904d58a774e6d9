"""Makes recordings ready to be fitted on: their targets, the electrodes to use, and the trials to leave out."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from p300flow.decoding.ends import with_source
from p300flow.decoding.training.electrodes import Electrodes, choose_electrodes
from p300flow.decoding.training.fitting import Fitting
from p300flow.server.errors import InputError, blaming
from p300flow.server.frames import MAX_CHUNK_VALUES, End, Frame, Revision
from p300flow.server.graph.graph import Graph, Port
from p300flow.server.graph.registry import NodeSpec
from p300flow.server.ports import carried
from p300flow.signal.conformer import Conformer
from p300flow.signal.montage import Montage
from p300flow.trials.frames import TrialStart
from p300flow.trials.layout import FLAGS_ONLY
from p300flow.trials.recording import Recording, misfits_in, why_no_trials

log = logging.getLogger(__name__)


class Calibration(NamedTuple):
    fitting: Fitting
    # The numbers of the trials to train on.
    labelled: list[int]
    electrodes: Electrodes
    warnings: list[str]


def prepare(
    graph: Graph,
    calibration: Sequence[Recording],
    channels: Sequence[str] | None = None,
    test: Sequence[Recording] = (),
    *,
    keeps_flat: bool = False,
) -> Calibration:
    """The test recordings' trials are numbered after the calibration's."""
    graph = with_source(graph, NodeSpec("file_source"))
    n_trials = sum(len(recording.trials()) for recording in calibration)
    if calibration and not n_trials:
        raise InputError(f"the calibration holds no speller trials{why_no_trials(calibration)}")
    electrodes = choose_electrodes(graph, calibration, channels, keeps_flat=keeps_flat)
    fitting = fitting_of_recordings(graph, [*calibration, *test], electrodes.montage)
    trials, warnings = fitting.trials, list(electrodes.warnings)
    labelled = [number for number, trial in enumerate(trials[:n_trials]) if trial.target is not None and trial.flashes]
    if misfits := _misfits([*calibration, *test]):
        numbers, why = ", ".join(map(str, [*misfits][:8])) + " and others" * (len(misfits) > 8), misfits[min(misfits)]
        warnings.append(f"trials {numbers} are left out, since {why}")
        if len(labelled) < 2:
            raise InputError(f"too few of the calibration's trials can be used: {why}")
    if not labelled:
        raise InputError("the calibration has no targets; give the text that was spelled with --text")
    if len(labelled) < 2:
        raise InputError("the calibration has one letter with a target, and at least two are needed")
    return Calibration(fitting, labelled, electrodes, warnings)


def fitting_of_recordings(
    graph: Graph, recordings: Sequence[Recording], montage: Montage, output: Port | None = None
) -> Fitting:
    """A trial whose markers do not fit has no target in it."""
    frames: list[Frame] = []
    for segment, recording in enumerate(recordings):
        with blaming(recording.name):
            frames += map(Conformer(montage).conform, recording.frames(segment, MAX_CHUNK_VALUES))
    frames = list(_with_recorded_settings(frames))
    ports = {graph.feeds[port] for port in graph.entries()}
    classes = {port: carried(graph.kinds[port]).frames for port in ports}
    streams = {port: [*(frame for frame in frames if type(frame) in classes[port]), End()] for port in ports}
    trials = [trial for recording in recordings for trial in recording.trials()]
    for number in _misfits(recordings):
        trials[number] = trials[number]._replace(target=None)
    return Fitting(graph, streams, trials, output)


def _with_recorded_settings(frames: Iterable[Frame]) -> Iterator[Frame]:
    """Epochs are cut as they were in the recording's own run. The models of that run have no part in a new one."""
    revision = Revision()
    for frame in frames:
        if type(frame) is TrialStart:
            if (settings := frame.steering.settings if frame.steering else {}) != revision.settings:
                yield (revision := Revision(revision.number + 1, settings))
            frame = replace(frame, steering=None, revision=revision.number)
        yield frame


def _misfits(recordings: Sequence[Recording]) -> dict[int, str]:
    return misfits_in([event for recording in recordings for event in recording.events])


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
