import logging
import socket
from collections.abc import Iterator
from threading import Event
from typing import Literal

import numpy as np

from p300flow.io.formats import openvibe_stream as stream
from p300flow.io.formats.ebml import find
from p300flow.io.sources.live.acquisition import Wanted
from p300flow.io.sources.live.arrivals import (
    Arrival,
    MarkersFound,
    Readers,
    Samples,
    SignalFound,
    SignalLost,
    StampedMarker,
)
from p300flow.io.sources.live.base import LiveSource
from p300flow.server.errors import InputError
from p300flow.server.node import Output, TcpPort
from p300flow.trials.layout import LayoutSpec
from p300flow.trials.markers.described import Described
from p300flow.trials.markers.lookup import DialectSpec

log = logging.getLogger(__name__)

# Children of the server's first message, and of every later one.
SIGNAL_HEADER = 0x82
SIGNAL_BUFFER, STIMULATION_BUFFER, UNITS_BUFFER = 0x42, 0x43, 0x45
MAX_MESSAGE_BYTES = 64 << 20
SILENCE_SECONDS = 5.0
RETRY_SECONDS = 0.5


class OpenVibeSource(LiveSource):
    """Reads EEG and markers from OpenViBE's Acquisition Server (up to version 3), as its own client box does.

    address: the server's machine.
    port: the server's port.
    dialect: the front end's markers.
    layout: the symbols, if they are not OpenViBE's stock grid.
    unit: the EEG's unit, in place of what the server says.
    """

    address: str = "127.0.0.1"
    port: TcpPort = 1024
    dialect: DialectSpec = "openvibe"
    layout: LayoutSpec | None = None
    unit: Literal["V", "mV", "uV", "nV"] | None = None

    def __post_init__(self) -> None:
        reader = self._make_reader(self.dialect, self.layout)
        if isinstance(reader, Described) and (reader.source or reader.trigger):
            raise InputError("the server's markers are its stimulations, so a description has no source or trigger")
        self._readers = Readers(self._read)

    def frames(self) -> Iterator[Output | None]:
        server = f"the Acquisition Server at {self.address}:{self.port}"
        return self._acquire(Wanted(server, server), self._readers)

    def close(self) -> None:
        self._readers.close()

    def _read(self, closing: Event) -> Iterator[Arrival]:
        name, told = f"{self.address}:{self.port}", ""
        while not closing.is_set():
            try:
                with socket.create_connection((self.address, self.port), SILENCE_SECONDS) as connection:
                    for arrival in self._decode(_messages(connection, closing), name):
                        told = ""
                        yield arrival
                problem = "it closed the connection, as it does unless it is playing"
            except TimeoutError:
                problem = "it sends nothing, as the server of OpenViBE 4 would"
            except (OSError, InputError) as error:
                problem = getattr(error, "strerror", None) or str(error)
            yield SignalLost(f"the Acquisition Server is gone: {problem}")
            if problem != told and not closing.is_set():
                told = problem
                log.warning("not ready: waiting for the Acquisition Server at %s: %s", name, problem)
            closing.wait(RETRY_SECONDS)

    def _decode(self, messages: Iterator[memoryview], name: str) -> Iterator[Arrival]:
        if (header := next(messages, None)) is None:
            return
        rate, channels = stream.signal_header(find(header, stream.HEADER, SIGNAL_HEADER))
        position, previous = 0, list[tuple[float, str]]()
        for message in messages:
            buffer = find(message, stream.BUFFER)
            block = stream.matrix(find(buffer, SIGNAL_BUFFER), len(channels))
            if not len(block):
                continue
            if not position:
                unit = self.unit or stream.unit(find(buffer, UNITS_BUFFER), len(channels))
                yield from (SignalFound(name, rate, channels, unit, is_exact=True), MarkersFound(name))
            yield Samples((position + np.arange(len(block))) / rate, block)
            position += len(block)
            # The server sends a stimulation twice if its date is that of a block's edge.
            current = stream.stimulations(find(buffer, STIMULATION_BUFFER))
            yield from (StampedMarker(*stimulation) for stimulation in current if stimulation not in previous)
            previous = current


def _messages(connection: socket.socket, closing: Event) -> Iterator[memoryview]:
    with connection.makefile("rb") as pipe:
        while not closing.is_set() and len(header := pipe.read(8)) == 8:
            length = int.from_bytes(header, "little")
            if length > MAX_MESSAGE_BYTES:
                raise InputError("what answers there does not speak its protocol")
            if len(message := pipe.read(length)) < length:
                return
            yield memoryview(message)
