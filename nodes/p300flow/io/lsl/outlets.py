"""Publishing streams."""

import socket
from collections.abc import Sequence
from typing import Any

from p300flow.io.lsl.discovery import PROCESSED
from p300flow.io.lsl.library import load_pylsl, session_id
from p300flow.server.frames import Description
from p300flow.signal.montage import unit_name

# An outlet that is destroyed just after a push often loses the sample, and liblsl has no flush.
CLOSING_SECONDS = 0.3


class MarkerOutlet:
    def __init__(self, name: str, kind: str, lsl_format: str) -> None:
        pylsl = load_pylsl()
        self._outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, kind, 1, 0.0, lsl_format, _source_id(name)))
        self._is_text = lsl_format == "string"

    def has_listener(self, timeout: float) -> bool:
        return bool(self._outlet.have_consumers() or (timeout and self._outlet.wait_for_consumers(timeout)))

    def push(self, *markers: str, stamp: float = 0.0) -> None:
        """They leave together, so that a row never goes without its column. A stamp of 0 means now."""
        for count, marker in enumerate(markers, 1):
            self._outlet.push_sample([marker if self._is_text else int(marker)], stamp, count == len(markers))


def signal_outlet(name: str, stream: Description, aux: Description | None = None) -> Any:
    """For what stands in for an amplifier. aux: further channels, which are not EEG."""
    channels = [(label, "EEG", stream.unit) for label in stream.channels]
    channels += [(label, "AUX", aux.unit) for label in aux.channels] if aux else []
    return _outlet(name, "EEG", stream.rate, channels, "float32", _source_id(name))


def data_outlet(name: str, kind: str, rate: float, labels: Sequence[str], unit: str | None) -> Any:
    """For what a graph has made."""
    return _outlet(
        name, kind, rate, [(label, kind, unit) for label in labels], "double64", f"{_source_id(name)}{PROCESSED}"
    )


def _outlet(
    name: str, kind: str, rate: float, channels: Sequence[tuple[str, str, str | None]], lsl_format: str, source: str
) -> Any:
    """channels: the label, the type and the unit of each."""
    pylsl = load_pylsl()
    info = pylsl.StreamInfo(name, kind, len(channels), rate, lsl_format, source)
    described = info.desc().append_child("channels")
    for label, own_kind, unit in channels:
        channel = described.append_child("channel")
        channel.append_child_value("label", label)
        channel.append_child_value("type", own_kind)
        channel.append_child_value("unit", unit_name(unit))
    return pylsl.StreamOutlet(info)


def _source_id(name: str) -> str:
    """An inlet that has lost a stream takes any other with its id, even from another machine or LSL session.

    So the id must outlast a restart, and yet never be that of the speller in the next room.
    """
    return f"p300flow:{socket.gethostname()}:{session_id()}:{name}"
