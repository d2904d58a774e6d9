"""Recordings from signal and raw markers, in whichever dialect those are."""

import math
import re
from collections.abc import Iterable

import numpy as np
from msgspec.structs import replace

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.repair import constant_runs
from p300flow.algorithms.timeline import Timeline
from p300flow.core.frames import Flash, TrialEnd, TrialStart
from p300flow.core.recording import CUT_SHORT, Recording
from p300flow.formats.request import Request
from p300flow.markers.detection import Markers, reader_for
from p300flow.markers.dialects import read_marker


def with_markers(recording: Recording, markers: Markers, request: Request) -> Recording:
    """`markers` holds (onset in seconds, value), in the order in which they were sent."""
    recording = replace(recording, markers=tuple(markers))
    reader = reader_for(markers, request.dialect, request.layout) if markers else None
    if reader is None:
        return recording
    frames = [frame for onset, value in markers for frame in read_marker(reader, value, onset)]
    frames += reader.tick(math.inf)
    frames += reader.abort(markers[-1][0], CUT_SHORT)
    events = tuple(frame for frame in frames if isinstance(frame, TrialStart | Flash | TrialEnd))
    if not any(isinstance(event, Flash) for event in events):
        return recording
    return replace(recording, events=events, dialect=str(reader.__struct_config__.tag))


def markers_alone(markers: Markers) -> Recording:
    """For a file that holds no signal."""
    return Recording(np.zeros((0, 0)), 1.0, (), markers=tuple(markers))


def annotation_markers(annotations: Iterable[tuple[float, str]]) -> list[tuple[float, str]]:
    """BrainVision's `Stimulus/S  7`, which exports to other formats keep, is the code 7."""
    return [(float(onset), re.sub(r"^(?:Stimulus/)?[Ss] *(\d+)$", r"\1", text.strip())) for onset, text in annotations]


def trigger_markers(channel: Array, rate: float) -> list[tuple[float, str]]:
    """A marker wherever a channel (n_times,) takes a new value other than 0."""
    codes = np.nan_to_num(channel).round()
    return [(start / rate, f"{codes[start]:.0f}") for start, _ in constant_runs(codes)]


def stamped_recordings(whole: Recording, stamps: Array, markers: Markers, request: Request) -> list[Recording]:
    """Splits a signal where its stamps break, and places markers that are stamped with the same clock."""
    recordings = []
    rest: tuple[Array, Array] | None = (stamps, whole.signal)
    while rest:
        timeline = Timeline(whole.rate, memory_seconds=len(rest[0]) / whole.rate + 1)
        pieces = timeline.add(*rest, last=True)
        rest = timeline.leftover
        if timeline.position < 2 and rest:
            continue
        split = (timeline.latest_stamp + rest[0][0]) / 2 if rest and rest[0][0] > timeline.latest_stamp else math.inf
        own, markers = [mark for mark in markers if mark[0] < split], [mark for mark in markers if mark[0] >= split]
        recording = replace(whole, signal=np.concatenate([piece.data for piece in pieces]))
        placed = [(timeline.place(stamp) / whole.rate, value) for stamp, value in own]
        recordings.append(with_markers(recording, placed, request))
    return recordings
