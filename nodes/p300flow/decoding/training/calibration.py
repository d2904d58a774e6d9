"""Cuts recordings into the epochs to fit on: the electrodes to use, the trials to leave out, and the labels."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from p300flow.decoding.ends import with_source
from p300flow.decoding.structure import voters_of
from p300flow.decoding.training.electrodes import Electrodes, choose_electrodes
from p300flow.decoding.training.fitting import Fitting
from p300flow.server.errors import InputError, blaming
from p300flow.server.frames import MAX_CHUNK_VALUES, End, Frame, Revision
from p300flow.server.graph.graph import Graph, Port
from p300flow.server.graph.registry import NodeSpec
from p300flow.server.node import AUX, addressed
from p300flow.server.ports import carried
from p300flow.signal.auxiliary import AuxOutput
from p300flow.signal.conformer import Conformer
from p300flow.signal.montage import Montage
from p300flow.trials.frames import TrialStart
from p300flow.trials.recording import Recording, Trial, misfits_in, why_no_trials


class Calibration(NamedTuple):
    fitting: Fitting
    # The numbers of the trials to train on.
    labelled: list[int]
    electrodes: Electrodes
    warnings: list[str]


def cut_epochs(
    graph: Graph,
    calibration: Sequence[Recording],
    channels: Sequence[str] | None = None,
    test: Sequence[Recording] = (),
    *,
    keeps_flat: bool = False,
) -> Calibration:
    """Give the recordings to the graph, whose nodes take them as far as they can before any is fitted.

    The test recordings' trials are numbered after the calibration's.
    """
    # With no letters, nothing in a later recording need show which stimuli are the targets, so the model keeps that.
    dialect = None if voters_of(graph) else next((own.description for own in calibration), None)
    graph, recordings = with_source(graph, NodeSpec("file_source", {"dialect": dialect})), [*calibration, *test]
    n_trials = sum(len(recording.trials()) for recording in calibration)
    if calibration and not n_trials:
        raise InputError(f"the calibration holds no speller trials{why_no_trials(calibration)}")
    electrodes = choose_electrodes(graph, calibration, channels, keeps_flat=keeps_flat)
    fitting = fitting_of_recordings(graph, recordings, electrodes.montage)
    labelled, warnings = _usable(fitting.trials[:n_trials], _misfits(recordings))
    return Calibration(fitting, labelled, electrodes, [*electrodes.warnings, *warnings])


def _usable(trials: Sequence[Trial], misfits: dict[int, str]) -> tuple[list[int], list[str]]:
    """The numbers of the trials to train on, and a warning of those whose markers do not fit."""
    labelled, warnings = [number for number, own in enumerate(trials) if own.target is not None and own.flashes], []
    if misfits:
        numbers, why = ", ".join(map(str, [*misfits][:8])) + " and others" * (len(misfits) > 8), misfits[min(misfits)]
        warnings.append(f"trials {numbers} are left out, since {why}")
        if len(labelled) < 2:
            raise InputError(f"too few of the calibration's trials can be used: {why}")
    if not labelled:
        raise InputError("the calibration has no targets; give the text that was spelled with --text")
    if len(labelled) < 2:
        raise InputError("the calibration has one letter with a target, and at least two are needed")
    return labelled, warnings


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
    streams |= {port: [*_aux_frames(recordings), End()] for port in ports if port.name == AUX}
    trials = [trial for recording in recordings for trial in recording.trials()]
    for number in _misfits(recordings):
        trials[number] = trials[number]._replace(target=None)
    return Fitting(graph, streams, trials, output)


def _aux_frames(recordings: Sequence[Recording]) -> Iterator[Frame]:
    splitter = AuxOutput()
    for segment, recording in enumerate(recordings):
        for output in recording.outputs(segment, MAX_CHUNK_VALUES):
            yield from (frame for port, frame in map(addressed, splitter.split(output)) if port == AUX)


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
