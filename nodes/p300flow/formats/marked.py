"""Events from a file's list of raw markers."""

from collections.abc import Sequence

from p300flow.core.frames import Event, Flash, TrialEnd, TrialStart
from p300flow.formats.request import Request
from p300flow.markers.openvibe import OpenVibe


def events_from_markers(markers: Sequence[tuple[float, str]], request: Request) -> tuple[Event, ...]:
    """`markers` holds (onset in seconds, value), in the order in which they were sent."""
    if not markers:
        return ()
    reader = OpenVibe().for_recording([value for _, value in markers], request.layout)
    frames = [frame for onset, value in markers for frame in reader.read(value, onset)]
    frames += reader.abort(markers[-1][0], "the recording ends in mid-trial")
    return tuple(frame for frame in frames if isinstance(frame, TrialStart | Flash | TrialEnd))
