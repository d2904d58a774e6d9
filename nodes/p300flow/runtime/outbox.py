"""The sending side of a node's links.

A link keeps each frame until the receiver releases it, and has at most a window of such frames on their
way. That one rule bounds memory, holds back a fast sender, and lets a restarted receiver have them again.
"""

import logging
import time
from collections import Counter, deque

import msgspec
import zmq

from p300flow.core.errors import InputError
from p300flow.core.frames import Description, Frame
from p300flow.runtime.wire import (
    Frames,
    Hello,
    Mark,
    Message,
    Refuse,
    Release,
    Welcome,
    WireError,
    decode_message,
    encode,
)

log = logging.getLogger(__name__)

WINDOW_BYTES = 4 << 20
# What may wait behind a full window on a link whose sender cannot be held back.
BACKLOG_BYTES = 16 << 20
# Charged for each frame on top of its size, which bounds the number of small ones too.
FRAME_OVERHEAD = 512
BATCH_FRAMES = 64
MARK_SECONDS = 1.0
_MORE = int(zmq.SNDMORE)

MISMATCH = "the two hosts run different graphs or models; give both the same graph, model and options"


class LinkPlan(msgspec.Struct):
    """One edge of the graph, as both its ends know it."""

    name: str
    sender: str
    output: str
    input: str
    kind: str
    token: str
    # A lossy link sheds its oldest frames rather than hold back its sender.
    lossy: bool = False
    # Where the sender listens, if the link joins two hosts.
    remote: str | None = None
    # The sender's host and the receiver's.
    hosts: tuple[str, str] = ("", "")


class Stream(msgspec.Struct):
    """How far one output has come."""

    seq: int = 0
    description: bytes | None = None


class _Entry(msgspec.Struct, gc=False):
    seq: int
    payload: bytes
    # The description that came before this frame.
    description: bytes | None
    cost: int


class _Link:
    def __init__(self, plan: LinkPlan, incarnation: int, counts: Counter[str]) -> None:
        self.plan, self.incarnation, self.counts = plan, incarnation, counts
        self.peer: tuple[zmq.Socket[bytes], bytes] | None = None
        self.sent: deque[_Entry] = deque()
        self.waiting: deque[_Entry] = deque()
        self.sent_cost = self.waiting_cost = self.unmarked_cost = 0
        # The receiver has every frame before `delivered`, and will not ask again for any before `released`.
        self.delivered = self.released = 0
        self.mark_wanted = False
        self.marked_at = self.delay = 0.0

    def add(self, entry: _Entry) -> None:
        self.waiting.append(entry)
        self.waiting_cost += entry.cost
        while self.plan.lossy and self.waiting_cost > BACKLOG_BYTES and len(self.waiting) > 1:
            self.waiting_cost -= self.waiting.popleft().cost
            shed = f"frames shed on the way to {self.plan.name}"
            self.counts[shed] += 1
            if self.counts[shed] == 1:
                log.warning("%s does not keep up, so its oldest frames are being shed", self.plan.name)

    def greet(self, hello: Hello, stream: Stream) -> None:
        continues = hello.incarnation == self.incarnation
        if continues:
            self.release(hello.released)
        wanted = hello.seq if continues else 0
        while self.sent and self.sent[-1].seq >= wanted:
            entry = self.sent.pop()
            self.waiting.appendleft(entry)
            self.sent_cost -= entry.cost
            self.waiting_cost += entry.cost
        first = next((entry for entry in self.waiting if entry.seq >= wanted), stream)
        self.delivered, self.mark_wanted = max(first.seq, wanted), True
        self.send(Welcome(self.incarnation, self.delivered, first.description))

    def release(self, seq: int) -> None:
        self.released = max(self.released, seq)
        while self.sent and self.sent[0].seq < seq:
            self.sent_cost -= self.sent.popleft().cost

    def flush(self, now: float) -> None:
        if self.peer is None:
            return
        while self.waiting and not self._is_full():
            self._send_batch()
        if self.mark_wanted or self.unmarked_cost > WINDOW_BYTES / 4 or now > self.marked_at + MARK_SECONDS:
            # Frames still waiting behind a full window will need a mark of their own.
            if self.unmarked_cost or not self.waiting or now > self.marked_at + MARK_SECONDS:
                self.send(Mark(self.incarnation, self.delivered, now, self.delay))
                self.marked_at, self.unmarked_cost = now, 0
            self.mark_wanted &= bool(self.waiting)

    def send(self, message: Message) -> None:
        if self.peer is not None:
            socket, identity = self.peer
            socket.send(identity, _MORE)
            socket.send(encode(message))

    def _is_full(self) -> bool:
        # A restarted sender goes through frames that the receiver has already; those take no room on the way.
        return self.sent_cost >= WINDOW_BYTES and self.waiting[0].seq >= self.delivered

    def _send_batch(self) -> None:
        batch: list[bytes] = []
        while self.waiting and len(batch) < BATCH_FRAMES and (self.sent_cost < WINDOW_BYTES or not self._is_full()):
            # A message holds consecutive frames only, and a hole shows the receiver that some were shed.
            if batch and self.waiting[0].seq != self.delivered:
                break
            entry = self.waiting.popleft()
            self.waiting_cost -= entry.cost
            if entry.seq >= self.released:
                self.sent.append(entry)
                self.sent_cost += entry.cost
                self.unmarked_cost += entry.cost
            if entry.seq >= self.delivered:
                batch.append(entry.payload)
                self.delivered = entry.seq + 1
        if batch:
            self.send(Frames(self.incarnation, self.delivered - len(batch), batch))


class Outbox:
    def __init__(self, plans: list[LinkPlan], incarnation: int, counts: Counter[str]) -> None:
        self.streams = {plan.output: Stream() for plan in plans}
        self._links = {plan.name: _Link(plan, incarnation, counts) for plan in plans}
        self._readers = {
            port: [link for link in self._links.values() if link.plan.output == port] for port in self.streams
        }
        self._strict = [link for link in self._links.values() if not link.plan.lossy]
        self._counts = counts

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

    def has_released(self, streams: dict[str, Stream]) -> bool:
        """Whether the frames up to those positions will never be needed again."""
        return all(link.released >= streams[link.plan.output].seq for link in self._strict)

    def put(self, port: str, frame: Frame) -> None:
        stream, payload = self.streams[port], encode(frame)
        entry = _Entry(stream.seq, payload, stream.description, len(payload) + FRAME_OVERHEAD)
        if isinstance(frame, Description):
            stream.description = payload
        stream.seq += 1
        for link in self._readers[port]:
            link.add(entry)

    def mark(self) -> None:
        for link in self._links.values():
            link.mark_wanted = True

    def flush(self, now: float) -> None:
        for link in self._links.values():
            link.flush(now)

    def receive(self, socket: zmq.Socket[bytes], *, remote: bool) -> None:
        """Take one message from a receiver."""
        identity, *parts = socket.recv_multipart()
        try:
            message = decode_message(parts[0])
        except WireError:
            message = None
        if isinstance(message, Hello):
            self._answer(message, socket, identity, remote)
        elif isinstance(message, Release):
            for link in self._links.values():
                if link.peer == (socket, identity) and link.incarnation == message.incarnation:
                    link.release(min(message.seq, link.delivered))
                    link.delay = link.delay if message.echo is None else time.monotonic() - message.echo
        else:
            self._counts["messages refused"] += 1

    def _answer(self, hello: Hello, socket: zmq.Socket[bytes], identity: bytes, remote: bool) -> None:
        link = self._links.get(hello.link)
        if link and hello.token == link.plan.token and remote == bool(link.plan.remote):
            link.peer = (socket, identity)
            link.greet(hello, self.streams[link.plan.output])
        elif remote:
            socket.send_multipart((identity, encode(Refuse(MISMATCH))))
            raise InputError(MISMATCH)
        else:
            self._counts["messages refused"] += 1
