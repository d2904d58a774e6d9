import json
import logging
import math
import socket
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, Literal, NamedTuple

import msgspec

from p300flow.server.errors import InputError
from p300flow.server.findings import Finding, note
from p300flow.server.frames import Chunk, Clock, Description, Frame
from p300flow.server.node import Sink, TcpPort
from p300flow.trials.frames import Decision, Score

log = logging.getLogger(__name__)

# A guess at how many datagrams a second a game or a patch takes without losing some.
MOST_RATE = 256.0


class Message(NamedTuple):
    kind: str
    # What JSON holds, and OSC's arguments.
    facts: dict[str, Any]
    arguments: list[str | int | float]


class UdpSink(Sink):
    """Sends each decision, score or sample of a slow signal as one UDP datagram, in JSON or OSC.

    UDP does not say whether a datagram has arrived. None is sent twice, even after a restart.

    port: the receiver's port.
    host: the receiver's name or address. By default it is this machine. A name from the graph's `hosts` runs the node
        on that host, as for any other node.
    format: `osc` sends OSC messages.
    address: what OSC's addresses begin with. `/decision`, `/score` or `/signal` follows.
    """

    inputs = {"in": "decisions|scores|signal"}

    port: TcpPort
    host: str | None = None
    format: Literal["json", "osc"] = "json"
    address: Annotated[str, msgspec.Meta(pattern=r"^(/[A-Za-z0-9_.-]+)*$")] = "/p300flow"

    def __post_init__(self) -> None:
        self._stream: Description | None = None
        self._clock: Clock | None = None
        self._is_signal, self._n_segments = False, 0

    def see_inputs(self, kinds: Mapping[str, str]) -> None:
        self._is_signal = kinds.get("in") == "signal"

    def check_before_open(self) -> None:
        self._receiver()

    def open(self) -> None:
        family, self._destination = self._receiver()
        self._socket = socket.socket(family, socket.SOCK_DGRAM)

    def process(self, frame: Frame, port: str) -> Iterable[Frame]:
        if isinstance(frame, Description):
            if self._is_signal and frame.rate > MOST_RATE:
                raise InputError(
                    f"a signal of {frame.rate:g} Hz is too fast for a datagram a sample. Put a `resample` to at most "
                    f"{MOST_RATE:g} Hz before this node, or use `lsl_sink`"
                )
            self._stream, self._clock, self._n_segments = frame, None, self._n_segments + 1
        elif isinstance(frame, Clock):
            self._clock = frame
        for message in self._messages(frame):
            self._send(self._as_osc(message) if self.format == "osc" else json.dumps(message.facts).encode())
        return ()

    def close(self) -> None:
        self._socket.close()

    def _receiver(self) -> tuple[int, Any]:
        """IPv4 where there is a choice, since most receivers listen on nothing else."""
        try:
            found = socket.getaddrinfo(self.host or "127.0.0.1", self.port, type=socket.SOCK_DGRAM)
        except (OSError, UnicodeError) as error:
            raise InputError(f"cannot find the host {self.host!r}: {getattr(error, 'strerror', error)}") from error
        family, *_, destination = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        return family, destination

    def _messages(self, frame: Frame) -> Iterator[Message]:
        if isinstance(frame, Decision):
            index = -1 if frame.index is None else frame.index
            arguments = frame.symbol or "", index, float(frame.probability or 0), frame.trial, frame.reason or ""
            yield Message("decision", frame.facts(), list(arguments))
        elif isinstance(frame, Score):
            value = math.nan if frame.value is None else float(frame.value)
            facts = frame.facts() | {"time": self._time(frame.onset)}
            yield Message("score", facts, [value, frame.marker or "", *frame.cells])
        elif isinstance(frame, Chunk) and self._stream and self._is_new(frame):
            for number, values in enumerate(frame.data.astype(float).tolist(), frame.start):
                onset = number / self._stream.rate
                numbers = [value if math.isfinite(value) else None for value in values]
                named = dict(zip(self._stream.channels, numbers, strict=True))
                yield Message("signal", {"onset": onset, "time": self._time(onset), "values": named}, values)

    def _time(self, onset: float) -> float | None:
        return self._clock.at(onset) if self._clock else None

    def _is_new(self, chunk: Chunk) -> bool:
        """The server keeps a sink from acting twice on a result, and a chunk is none."""
        if is_new := (self._n_segments, chunk.start) >= (self.recall("sent until") or (0, 0)):
            self.remember("sent until", (self._n_segments, chunk.start + len(chunk.data)))
        return is_new

    def _as_osc(self, message: Message) -> bytes:
        from pythonosc.osc_message_builder import OscMessageBuilder

        builder = OscMessageBuilder(f"{self.address}/{message.kind}")
        for argument in message.arguments:
            # OSC's numbers have 32 bits.
            builder.add_arg(math.nan if isinstance(argument, float) and abs(argument) > 3e38 else argument)
        return builder.build().dgram

    def _send(self, datagram: bytes) -> None:
        finding = None
        try:
            self._socket.sendto(datagram, self._destination)
        except OSError as error:
            self.counts["datagrams that could not be sent"] += 1
            finding = Finding(f"Nothing can be sent to {self._destination[0]}:{self.port}: {error.strerror}.", True)
            if "udp" not in self.findings:
                log.error("%s", finding.problem)
        note(self.findings, "udp", finding)
