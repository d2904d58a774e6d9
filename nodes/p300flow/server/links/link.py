"""The sending side of one link.

A link keeps each frame until the receiver releases it, and has at most a window of such frames on their
way. That one rule bounds memory, holds back a fast sender, and lets a restarted receiver have them again.
"""

import logging
from collections import Counter, deque

import msgspec
import zmq
import zmq.backend

from p300flow.server.findings import Findings
from p300flow.server.links.records import LinkPlan, OutputPosition, shed_count
from p300flow.server.links.wire import Hello, Mark, Welcome, encode

log = logging.getLogger(__name__)

WINDOW_BYTES = 4 << 20
# What may wait behind a full window on a link whose sender cannot be held back.
BACKLOG_BYTES = 16 << 20
# Longer than the second between a source's marks, so that a link that passes those on adds none of its own.
MARK_SECONDS = 1.25
MOST_ADMITTED = 256
_MORE = int(zmq.SNDMORE)
# Without pyzmq's wrapper, which only adds options that no link uses.
_send = zmq.backend.Socket.send


class Batch(msgspec.Struct, gc=False):
    """The frames from `seq` to `stop`, encoded as one message."""

    seq: int
    stop: int
    message: bytes
    # The description and the revision that came before them.
    description: bytes | None
    revision: bytes | None
    cost: int


class Link:
    def __init__(self, plan: LinkPlan, incarnation: int, counts: Counter[str]) -> None:
        self.plan, self.incarnation, self.counts = plan, incarnation, counts
        self.peer: tuple[zmq.Socket[bytes], bytes] | None = None
        # A closed connection's hello can be read after the live one's, so the last to greet need not be the receiver.
        self.admitted: deque[tuple[zmq.Socket[bytes], bytes]] = deque(maxlen=MOST_ADMITTED)
        self.sent: deque[Batch] = deque()
        self.waiting: deque[Batch] = deque()
        self.sent_cost = self.waiting_cost = self.unmarked_cost = 0
        # The receiver has every frame before `delivered`, and will not ask again for any before `released`.
        self.delivered = self.released = 0
        self.mark_wanted = False
        self.marked_at = self.delay = 0.0
        self.findings: dict[str, Findings] = {}

    def add(self, batch: Batch) -> None:
        if not self.waiting and self._has_room(batch):
            self._deliver(batch)
            return
        self.waiting.append(batch)
        self.waiting_cost += batch.cost
        while self.plan.lossy and self.waiting_cost > BACKLOG_BYTES and len(self.waiting) > 1:
            oldest, shed = self.waiting.popleft(), shed_count(self.plan.name)
            if not self.counts[shed]:
                log.warning("%s does not keep up, so its oldest frames are being shed", self.plan.name)
            self.waiting_cost -= oldest.cost
            self.counts[shed] += oldest.stop - oldest.seq

    def greet(self, hello: Hello, stream: OutputPosition) -> None:
        continues = hello.incarnation == self.incarnation
        if continues:
            self.release(hello.released)
        wanted = hello.seq if continues else 0
        while self.sent and self.sent[-1].stop > wanted:
            batch = self.sent.pop()
            self.waiting.appendleft(batch)
            self.sent_cost -= batch.cost
            self.waiting_cost += batch.cost
        first = next((batch for batch in self.waiting if batch.stop > wanted), stream)
        self.delivered, self.mark_wanted = max(first.seq, wanted), True
        self._send(encode(Welcome(self.incarnation, self.delivered, first.description, first.revision)))

    def release(self, seq: int) -> None:
        self.released = max(self.released, seq)
        while self.sent and self.sent[0].stop <= seq:
            self.sent_cost -= self.sent.popleft().cost

    def flush(self, now: float) -> None:
        while self.waiting and self._has_room(self.waiting[0]):
            self.waiting_cost -= self.waiting[0].cost
            self._deliver(self.waiting.popleft())
        is_due = now > self.marked_at + MARK_SECONDS
        if (is_due or self.mark_wanted or self.unmarked_cost > WINDOW_BYTES / 4) and self.peer is not None:
            # Frames still waiting behind a full window will need a mark of their own.
            if is_due or self.unmarked_cost or not self.waiting:
                self._send(encode(Mark(self.incarnation, self.delivered, now, self.delay, self.findings)))
                self.marked_at, self.unmarked_cost = now, 0
            self.mark_wanted &= bool(self.waiting)

    def _has_room(self, batch: Batch) -> bool:
        # A restarted sender goes through frames that the receiver has already; those take no room on the way.
        return self.peer is not None and (self.sent_cost < WINDOW_BYTES or batch.seq < self.delivered)

    def _deliver(self, batch: Batch) -> None:
        if batch.stop > self.delivered:
            self._send(batch.message)
            self.delivered = batch.stop
        if batch.stop > self.released:
            self.sent.append(batch)
            self.sent_cost += batch.cost
            self.unmarked_cost += batch.cost

    def _send(self, message: bytes) -> None:
        assert self.peer is not None
        socket, identity = self.peer
        _send(socket, identity, _MORE)
        _send(socket, message)
