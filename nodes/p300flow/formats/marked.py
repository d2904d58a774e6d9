"""Recordings from signal and raw markers, in whichever dialect those are."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.timeline import Timeline
from p300flow.core.frames import Flash, TrialEnd, TrialStart
from p300flow.core.recording import Recording
from p300flow.formats.request import Request
from p300flow.markers.dialects import read_marker
from p300flow.markers.openvibe import OpenVibe

Markers = Sequence[tuple[float, str]]


def with_markers(recording: Recording, markers: Markers, request: Request) -> Recording:
    """`markers` holds (onset in seconds, value), in the order in which they were sent."""
    if not markers:
        return recording
    reader = OpenVibe().for_recording([value for _, value in markers], request.layout)
    frames = [frame for onset, value in markers for frame in read_marker(reader, value, onset)]
    frames += reader.tick(math.inf)
    frames += reader.abort(markers[-1][0], "the recording ends in mid-trial")
    events = tuple(frame for frame in frames if isinstance(frame, TrialStart | Flash | TrialEnd))
    return replace(recording, events=events, dialect=str(reader.__struct_config__.tag) if events else None)


def stamped_recordings(whole: Recording, stamps: Array, markers: Markers, request: Request) -> list[Recording]:
    """Splits a signal where its stamps break, and places markers that are stamped with the same clock."""
    recordings = []
    rest: tuple[Array, Array] | None = (stamps, whole.signal)
    while rest:
        timeline = Timeline(whole.rate, memory_seconds=whole.duration + 1)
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
