from collections.abc import Iterator
from threading import Event
from typing import Literal

import numpy as np

from p300flow.io.formats.stream_info import described_channels, event_names, marker_text
from p300flow.io.lsl.connection import Connection, Pulled, connections
from p300flow.io.lsl.discovery import Directory, Selector
from p300flow.io.lsl.stream_clock import StreamClock
from p300flow.io.sources.live.acquisition import Wanted
from p300flow.io.sources.live.arrivals import (
    Arrival,
    MarkersFound,
    MarkersLost,
    Readers,
    Samples,
    SignalFound,
    SignalLost,
    StampedMarker,
)
from p300flow.io.sources.live.base import LiveSource
from p300flow.server.errors import InputError
from p300flow.server.node import Output
from p300flow.signal.montage import find_channels
from p300flow.trials.layout import LayoutSpec
from p300flow.trials.markers.described import Described
from p300flow.trials.markers.lookup import DialectSpec
from p300flow.trials.markers.trigger import TriggerLine


class LslSource(LiveSource):
    """Reads EEG and markers from two LSL streams, waits for them, and picks them up again when they are lost.

    signal: the EEG stream's name, or an object with any of name, type, source_id, hostname and uid.
    markers: the marker stream, likewise. A description's `source` or `trigger` takes its place. With null there
        are none.
    dialect: the front end's markers.
    layout: the symbols, where the markers do not carry them.
    unit: the EEG's unit, in place of what the stream says.
    restamp: times that stream by its arrival, for a sender that does not stamp with the LSL clock.
    known_peers: machines to ask directly, where multicast does not reach.
    """

    signal: str | Selector = Selector(type="EEG")
    markers: str | Selector | None = Selector(type="Markers")
    dialect: DialectSpec = "openvibe"
    layout: LayoutSpec | None = None
    unit: Literal["V", "mV", "uV", "nV"] | None = None
    restamp: Literal["signal", "markers", "both"] | None = None
    known_peers: list[str] = []

    def __post_init__(self) -> None:
        reader = self._make_reader(self.dialect, self.layout)
        source, self._trigger = (reader.source, reader.trigger) if isinstance(reader, Described) else (None, None)
        self._model_channels: tuple[str, ...] = ()
        self._selectors = {"signal": _selector(self.signal)}
        if (markers := None if self._trigger else source or self.markers) is not None:
            self._selectors["markers"] = _selector(markers)

    def see_model_channels(self, channels: tuple[str, ...]) -> None:
        self._model_channels = channels

    def open(self) -> None:
        self._directory = Directory(self.known_peers)
        self._readers = Readers(self._read_signal, *[self._read_markers] * ("markers" in self._selectors))

    def frames(self) -> Iterator[Output | None]:
        markers = f"the marker stream with {self._selectors['markers']}" if "markers" in self._selectors else None
        markers = f"the channel {self._trigger}" if self._trigger else markers
        wanted = Wanted(f"the EEG stream with {self._selectors['signal']}", markers)
        return self._acquire(wanted, self._readers)

    def close(self) -> None:
        self._readers.close()

    def _connections(self, kind: Literal["signal", "markers"], closing: Event) -> Iterator[Connection]:
        role, channels = ("EEG", self._model_channels) if kind == "signal" else ("marker", ())
        restamp = self.restamp in (kind, "both")
        return connections(self._directory, self._selectors[kind], role, closing, restamp=restamp, channels=channels)

    def _read_signal(self, closing: Event) -> Iterator[Arrival]:
        for connection in self._connections("signal", closing):
            name = connection.info.name()
            if connection.description.findtext("channel_format") == "string":
                raise InputError(f"the stream {name!r} is not EEG: it holds text")
            channels = described_channels(connection.description)
            eeg, aux = channels.eeg, channels.aux
            found = SignalFound(name, connection.info.nominal_srate(), eeg.names, self.unit or eeg.unit)
            if aux:
                # A stream that is wrong about the EEG's unit is no more to be trusted about the others'.
                found = found._replace(aux=aux.names, aux_unit=aux.unit and (self.unit or aux.unit))
            yield found
            line, columns = TriggerLine(), find_channels([self._trigger], channels.names) if self._trigger else []
            if self._trigger:
                yield MarkersFound(self._trigger)
            for rate, (stamps, values, offset, arrived) in _with_true_times(connection, closing):
                if rate != found.rate:
                    yield SignalLost(f"the EEG stream {name!r} has another rate than it declares")
                    yield (found := found._replace(rate=rate))
                data = eeg.pick(values)
                data = np.hstack((data, aux.pick(values)), dtype=data.dtype) if aux else data
                yield Samples(stamps, data, offset, arrived)
                for column in columns:
                    yield from (
                        StampedMarker(*change, offset, arrived) for change in line.read(stamps, values[:, column])
                    )
            yield SignalLost(f"the EEG stream {name!r} is gone")

    def _read_markers(self, closing: Event) -> Iterator[Arrival]:
        for connection in self._connections("markers", closing):
            if connection.is_signal:
                raise InputError(
                    f"the stream {connection.info.name()!r} is a signal, not markers. If one of its channels holds "
                    "them, name that channel in the dialect, as in trigger=TRIGGER,rows=1..6,columns=7..12"
                )
            yield MarkersFound(connection.info.name())
            events = event_names(connection.description)
            for stamps, values, offset, arrived in connection.pull(closing):
                for stamp, sample in zip(stamps.tolist(), values, strict=True):
                    yield StampedMarker(stamp, marker_text(sample, events), offset, arrived)
            yield MarkersLost(f"the marker stream {connection.info.name()!r} is gone")


def _with_true_times(connection: Connection, closing: Event) -> Iterator[tuple[float, Pulled]]:
    clock = StreamClock(connection.info.name(), connection.info.nominal_srate())
    for pulled in connection.pull(closing):
        yield from ((clock.rate, sound) for sound in clock.take(pulled))
    yield from ((clock.rate, held) for held in clock.release())


def _selector(wanted: str | Selector) -> Selector:
    return Selector(name=wanted) if isinstance(wanted, str) else wanted
