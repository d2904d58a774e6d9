"""The receiving side of one link: every frame once and in order, or a Gap where that cannot be."""

import logging
import time
from collections import Counter
from collections.abc import Iterator

import zmq

from p300flow.server.errors import InputError
from p300flow.server.findings import Findings
from p300flow.server.frames import Chunk, Description, End, Frame, Gap
from p300flow.server.links import wire
from p300flow.server.links.records import LinkPlan, Position
from p300flow.server.links.sockets import Sockets
from p300flow.server.ports import frame_decoder

log = logging.getLogger(__name__)

# A sender marks about every second, so this long without a word means that the connection is dead.
SILENCE_SECONDS = 3.0
# Further faults of one kind are only counted.
MOST_COMPLAINTS = 10


class Inlet:
    def __init__(
        self,
        plan: LinkPlan,
        position: Position,
        sockets: Sockets,
        counts: Counter[str],
    ) -> None:
        self.plan, self.position = plan, position
        self.socket: zmq.Socket[bytes] | None = None
        self.connected = False
        self.delay = 0.0
        self.findings: dict[str, Findings] = {}
        self._sockets, self._counts = sockets, counts
        self._decoder = frame_decoder(plan.kind)
        self._address = ""
        self._released = position.seq
        self._welcomed = self._complained = False
        self._silence = 0.0
        self._answer: wire.Answer | None = None
        self._n_channels: int | None = None
        if position.description:
            self._accept(position.description)
        if plan.remote:
            self.connect(plan.remote)

    def connect(self, address: str) -> None:
        if self.socket is not None:
            self.socket.close(linger=0)
        self._address, self._silence = address, 0.0
        self.socket = self._sockets.dial(self.plan, address)
        self._hello()

    def waited(self, seconds: float) -> None:
        """Count time spent listening in vain, and start afresh after too much of it."""
        self._silence += seconds
        if self.socket is None or self._silence < SILENCE_SECONDS:
            return
        self.connected = False
        # After the end too, though quietly: the sender may still be waiting for a release that it has not heard.
        if self.plan.remote and not self._complained and not self.position.ended:
            self._complained = True
            log.warning(
                "no answer from node %r at %s; still trying. Is that host running, with keys from the same set?",
                self.plan.sender,
                self.plan.remote,
            )
        self.connect(self._address)

    def release(self, position: Position) -> None:
        if position.incarnation is not None and position.incarnation == self.position.incarnation:
            self._released = position.seq
            self._send(wire.Release(position.incarnation, position.seq))

    def answer(self, payload: bytes) -> None:
        self._answer = wire.Answer(payload)
        self._send(self._answer)

    def fetch(self) -> bytes | None:
        """The next message, unless none comes for a moment."""
        try:
            return None if self.socket is None else self.socket.recv()
        except zmq.Again:
            return None

    def receive(self, packed: bytes) -> Iterator[Frame | wire.Mark]:
        """What one message holds. `position` is past each frame by the time that it is yielded."""
        try:
            message = wire.decode_message(packed)
        except wire.WireError as error:
            self._refuse(error)
            return
        self._silence = 0.0
        position = self.position
        if type(message) is wire.Frames or type(message) is wire.Mark:
            if not self._welcomed:
                return
            if message.incarnation != position.incarnation or message.seq > position.seq:
                self._hello()
            elif isinstance(message, wire.Frames):
                for payload in message.frames[position.seq - message.seq :]:
                    position.seq += 1
                    yield self._accept(payload)
            else:
                # Processes of one machine share a clock; between hosts there is only the round trip.
                self.delay = message.delay if self.plan.remote else max(0.0, time.perf_counter() - message.clock)
                self.findings = message.findings
                self._send(wire.Release(message.incarnation, self._released, message.clock))
                yield message
        elif isinstance(message, wire.Welcome):
            yield from self._resume(message)
        elif isinstance(message, wire.Refuse):
            raise InputError(message.reason)
        else:
            self._refuse(wire.WireError(f"a {type(message).__name__} message does not belong here"))

    def _resume(self, welcome: wire.Welcome) -> Iterator[Frame]:
        position = self.position
        if self.plan.remote and not self.connected and not position.ended:
            log.info("the link from node %r is up", self.plan.sender)
        self._welcomed, self.connected, self._complained = True, True, False
        if self._answer:
            self._send(self._answer)
        reason = None
        if welcome.incarnation != position.incarnation:
            if position.incarnation is not None:
                reason = f"node {self.plan.sender!r} started again"
            position.incarnation, position.seq, self._released = welcome.incarnation, 0, 0
        if welcome.seq > position.seq:
            reason = reason or f"frames from node {self.plan.sender!r} were lost"
            position.seq = welcome.seq
        if reason and not position.ended:
            self._counts["gaps"] += 1
            if self._counts["gaps"] <= MOST_COMPLAINTS:
                log.warning("gap: %s", reason)
            yield Gap(reason)
            if welcome.description not in (None, position.description):
                yield self._accept(welcome.description or b"")
            if welcome.revision:
                yield self._accept(welcome.revision)

    def _accept(self, payload: bytes) -> Frame:
        try:
            frame = wire.decode_frame(payload, self._decoder)
            if type(frame) is Chunk and frame.data.shape[1] != self._n_channels:
                raise wire.WireError(f"a chunk has {frame.data.shape[1]} channels, not {self._n_channels}")
        except wire.WireError as error:
            self._refuse(error)
            self._counts["gaps"] += 1
            return Gap(f"a frame from node {self.plan.sender!r} was malformed")
        if type(frame) is Description:
            self.position.description, self._n_channels = payload, len(frame.channels)
        elif type(frame) is End:
            self.position.ended = True
        return frame

    def _refuse(self, error: wire.WireError) -> None:
        self._counts["messages refused"] += 1
        if self._counts["messages refused"] <= MOST_COMPLAINTS:
            log.warning("refused what node %r sent: %s", self.plan.sender, error)

    def _hello(self) -> None:
        self._welcomed = False
        position = self.position
        self._send(wire.Hello(self.plan.name, self.plan.token, position.incarnation, position.seq, self._released))

    def _send(self, message: wire.Hello | wire.Release | wire.Answer) -> None:
        # All are sent again when needed, so a full queue must not block the node.
        try:
            if self.socket is not None:
                self.socket.send(wire.encode(message), zmq.DONTWAIT)
        except zmq.Again:
            return
