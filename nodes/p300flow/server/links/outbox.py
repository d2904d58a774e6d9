"""A node's outputs: gathers their frames into messages for its links, and hears the receivers."""

import logging
import time
from collections import Counter
from copy import copy

import zmq

from p300flow.server.errors import InputError
from p300flow.server.findings import Findings
from p300flow.server.frames import Description, Frame, Revision
from p300flow.server.links import wire
from p300flow.server.links.link import Batch, Link
from p300flow.server.links.records import LinkPlan, OutputPosition
from p300flow.server.links.taps import Taps

log = logging.getLogger(__name__)

# Charged for each frame on top of its size, which bounds the number of small ones too.
FRAME_OVERHEAD = 512
BATCH_BYTES = 256 << 10

MISMATCH = "the two hosts run different graphs or models; give both the same graph, model, options and p300flow"


class Outbox:
    def __init__(self, plans: list[LinkPlan], incarnation: int, counts: Counter[str], taps: Taps | None = None) -> None:
        self._taps = taps
        self.streams = {plan.output: OutputPosition() for plan in plans}
        self._incarnation, self._counts = incarnation, counts
        self._links = {plan.name: Link(plan, incarnation, counts) for plan in plans}
        self._readers = {
            port: [link for link in self._links.values() if link.plan.output == port] for port in self.streams
        }
        self._wanted = set(self._readers)
        self._strict = [link for link in self._links.values() if not link.plan.lossy]
        # The frames that follow each stream's `seq`, and have not been given to its links yet.
        self._gathered: dict[str, list[bytes]] = {}
        self._gathered_cost = 0
        # Encoded frames that receivers have sent back, each with its link.
        self.answers: list[tuple[LinkPlan, bytes]] = []

    @property
    def is_full(self) -> bool:
        """Whether the node must wait before it makes more frames."""
        for link in self._strict:  # noqa: SIM110 (a generator would cost more than the rest of this)
            if link.waiting:
                return True
        return False

    @property
    def is_drained(self) -> bool:
        return all(link.released >= self.streams[link.plan.output].seq for link in self._links.values())

    def unreleased(self) -> dict[str, int]:
        links = self._links.items()
        return {name: link.released for name, link in links if link.released < self.streams[link.plan.output].seq}

    def has_released(self, streams: dict[str, OutputPosition]) -> bool:
        """Whether the frames up to those positions will never be needed again."""
        return all(link.released >= streams[link.plan.output].seq for link in self._strict)

    def put(self, port: str, frame: Frame) -> None:
        # An output that nothing reads is only described, in case it is tapped.
        if port not in self._wanted and type(frame) is not Description:
            return
        payload = wire.encode_frame(frame)
        self._gathered.setdefault(port, []).append(payload)
        self._gathered_cost += len(payload) + FRAME_OVERHEAD
        if type(frame) is Description:
            self._dispatch()
            self.streams[port].description = payload
        elif type(frame) is Revision and any(link.plan.lossy for link in self._readers.get(port, ())):
            self._dispatch()
            self.streams[port].revision = payload
        elif self._gathered_cost >= BATCH_BYTES:
            self._dispatch()

    def tap(self, address: str, ports: dict[str, str]) -> None:
        if self._taps:
            self._taps.lease(address, ports)
            self._wanted |= self._taps.ports

    def mark(self) -> dict[str, OutputPosition]:
        """Ask the receivers to release all so far, and say how far that is."""
        self._dispatch()
        for link in self._links.values():
            link.mark_wanted = True
        return {port: copy(stream) for port, stream in self.streams.items()}

    def tell_other_hosts(self, findings: dict[str, Findings]) -> None:
        for link in self._links.values():
            link.findings = findings if link.plan.remote else {}

    def flush(self, now: float) -> None:
        self._dispatch()
        for link in self._links.values():
            link.flush(now)

    def receive(self, socket: zmq.Socket[bytes], *, remote: bool) -> None:
        """Take one message from a receiver."""
        identity, payload, *_ = socket.recv_multipart()
        self.hear(socket, identity, payload, remote=remote)

    def hear(self, socket: zmq.Socket[bytes], identity: bytes, payload: bytes, *, remote: bool) -> None:
        try:
            message = wire.decode_message(payload)
        except wire.WireError:
            message = None
        if isinstance(message, wire.Hello):
            self._greet(message, socket, identity, remote)
        elif isinstance(message, wire.Release):
            for link in self._links.values():
                if (socket, identity) in link.admitted and link.incarnation == message.incarnation:
                    link.release(min(message.seq, link.delivered))
                    link.delay = link.delay if message.echo is None else time.perf_counter() - message.echo
        elif isinstance(message, wire.Answer):
            # One that overtakes its own hello is sent again after the welcome.
            links = (link for link in self._links.values() if (socket, identity) in link.admitted)
            self.answers += [(link.plan, message.frame) for link in links]
        else:
            self._counts["messages refused"] += 1

    def _dispatch(self) -> None:
        for port, payloads in self._gathered.items():
            stream = self.streams.get(port) or self.streams.setdefault(port, OutputPosition())
            message, stop = (
                wire.encode(wire.Frames(self._incarnation, stream.seq, payloads)),
                stream.seq + len(payloads),
            )
            cost = len(message) + len(payloads) * FRAME_OVERHEAD
            batch = Batch(stream.seq, stop, message, stream.description, stream.revision, cost)
            for link in self._readers.get(port, ()):
                link.add(batch)
            if self._taps and port in self._taps.ports:
                self._taps.send(port, message, stream.description)
                self._wanted = self._readers.keys() | self._taps.ports
            stream.seq = stop
        self._gathered, self._gathered_cost = {}, 0

    def _greet(self, hello: wire.Hello, socket: zmq.Socket[bytes], identity: bytes, remote: bool) -> None:
        link = self._links.get(hello.link)
        if link and hello.token == link.plan.token and remote == bool(link.plan.remote):
            link.peer = (socket, identity)
            if link.peer not in link.admitted:
                link.admitted.append(link.peer)
            link.greet(hello, self.streams[link.plan.output])
            return
        self._counts["messages refused"] += 1
        socket.send_multipart((identity, wire.encode(wire.Refuse(MISMATCH if remote else "the token is wrong"))))
        # Only one of this run's own hosts, before the run has begun, may end it.
        if link and link.plan.is_keyed and link.peer is None and len(hello.token) == len(link.plan.token):
            raise InputError(MISMATCH)
        if self._counts["messages refused"] == 1:
            log.warning(
                "a connection was refused, and the run goes on: %s", MISMATCH if remote else "its token is wrong"
            )
