from collections.abc import Iterator
from threading import Event
from typing import Literal

from p300flow.core.errors import InputError
from p300flow.core.layout import LayoutSpec, parse_layout
from p300flow.core.node import Output, Source
from p300flow.formats.stream_info import described_channels
from p300flow.lsl.connection import Connection, connections, marker_text
from p300flow.lsl.discovery import Directory, Selector
from p300flow.markers.dialects import DialectSpec, find_dialect
from p300flow.sources.acquisition import Acquisition, Wanted
from p300flow.sources.arrivals import (
    Arrival,
    Mark,
    MarkersFound,
    MarkersLost,
    Readers,
    Samples,
    SignalFound,
    SignalLost,
)


class LslSource(Source):
    """Reads EEG and markers from two LSL streams, waits for them, and picks them up again when they are lost.

    signal: the EEG stream's name, or an object with any of name, type, source_id, hostname and uid.
    markers: the marker stream, likewise.
    dialect: the front end's markers.
    layout: the symbols, where the markers do not carry them.
    unit: the EEG's unit, in place of what the stream says.
    restamp: times that stream by its arrival, for a sender that does not stamp with the LSL clock.
    known_peers: machines to ask directly, where multicast does not reach.
    """

    live = True

    signal: str | Selector = Selector(type="EEG")
    markers: str | Selector = Selector(type="Markers")
    dialect: DialectSpec = "openvibe"
    layout: LayoutSpec | None = None
    unit: Literal["V", "mV", "uV", "nV"] | None = None
    restamp: Literal["signal", "markers", "both"] | None = None
    known_peers: list[str] = []

    def __post_init__(self) -> None:
        self._reader = find_dialect(self.dialect).reader(parse_layout(self.layout) if self.layout else None)

    def open(self) -> None:
        self._directory = Directory(self.known_peers)
        self._readers = Readers(self._read_signal, self._read_markers)

    def frames(self) -> Iterator[Output | None]:
        wanted = Wanted(
            f"the EEG stream with {_selector(self.signal)}", f"the marker stream with {_selector(self.markers)}"
        )
        return Acquisition(self._reader, self.counts, self.findings, wanted).frames(self._readers)

    def close(self) -> None:
        self._readers.close()

    def _connections(self, kind: Literal["signal", "markers"], closing: Event) -> Iterator[Connection]:
        wanted, role = (self.signal, "EEG") if kind == "signal" else (self.markers, "marker")
        return connections(self._directory, _selector(wanted), role, closing, restamp=self.restamp in (kind, "both"))

    def _read_signal(self, closing: Event) -> Iterator[Arrival]:
        for connection in self._connections("signal", closing):
            name, rate = connection.info.name(), connection.info.nominal_srate()
            if rate <= 0 or connection.description.findtext("channel_format") == "string":
                raise InputError(f"the stream {name!r} is not EEG: it has no regular rate, or holds text")
            channels = described_channels(connection.description)
            yield SignalFound(name, rate, channels.names, self.unit or channels.unit)
            for stamps, values, offset, arrived in connection.pull(closing):
                yield Samples(stamps, channels.pick(values), offset, arrived)
            yield SignalLost(f"the EEG stream {name!r} is gone")

    def _read_markers(self, closing: Event) -> Iterator[Arrival]:
        for connection in self._connections("markers", closing):
            yield MarkersFound(connection.info.name())
            for stamps, values, offset, arrived in connection.pull(closing):
                for stamp, sample in zip(stamps.tolist(), values, strict=True):
                    yield Mark(stamp, marker_text(sample), offset, arrived)
            yield MarkersLost(f"the marker stream {connection.info.name()!r} is gone")


def _selector(wanted: str | Selector) -> Selector:
    return Selector(name=wanted) if isinstance(wanted, str) else wanted
