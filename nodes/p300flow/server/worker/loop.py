"""The loop that runs one node between its links, or a group of nodes as if it were one.

On a mark from upstream the node takes a checkpoint and marks its own outputs. The checkpoint counts once
every receiver has released what was sent before it; only then are the inputs released in turn. So a node
restarted from its last checkpoint can always be sent what it needs, and can always send the same again.

Frames are told apart by `type(frame) is`, here and in the links: an `isinstance` that fails is slow on a struct.
Time is read by `perf_counter`, since on Windows `monotonic` steps by 16 ms before Python 3.13.
"""

import logging
import math
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from copy import copy
from typing import Any

import zmq

from p300flow.server.frames import Chunk, End, Frame
from p300flow.server.links.inlet import Inlet
from p300flow.server.links.outbox import Outbox
from p300flow.server.links.records import Position
from p300flow.server.links.sockets import Sockets
from p300flow.server.links.taps import Taps
from p300flow.server.links.wire import Mark, WireError, decode_frame, encode
from p300flow.server.memory import Memory, Remembered
from p300flow.server.ports import frame_decoder
from p300flow.server.worker import control, snapshot
from p300flow.server.worker.group import Group
from p300flow.server.worker.stage import ANSWER, Stage

log = logging.getLogger(__name__)

PULSE_SECONDS = 1.0
# A frame waits at most this long for others to share its message.
BATCH_SECONDS = 0.002
BATCH_FRAMES = 64
MAX_PENDING_CHECKPOINTS = 4
LOOK_SECONDS = 0.1
MAYBE_MISSED = "results that it was killed at, and may have missed"
LAST_ANSWER = "server: answer"
_READABLE = int(zmq.POLLIN)


class Worker:
    def __init__(
        self, assignment: control.Assignment, sockets: Sockets, report: Callable[[control.Report], None]
    ) -> None:
        self._assignment, self._sockets, self._report = assignment, sockets, report
        memories = {
            plan.name: Memory(plan.name, assignment.memories.get(plan.name), report) for plan in assignment.plans
        }
        stages = [Stage(plan, memories[plan.name], self._busy) for plan in assignment.plans]
        self._group, self._first = Group(stages, assignment.feeds, self._claim), stages[0]
        # The inlet whose frame is being handled, and whether a sink has acted on that.
        self._inlet: Inlet | None = None
        self._has_acted = False
        self._counts: Counter[str] = Counter()
        self._outbox = Outbox(assignment.outputs, assignment.incarnation, self._counts, Taps(sockets))
        saved = assignment.checkpoint.positions if assignment.checkpoint else {}
        self._inlets = [
            Inlet(link, saved.get(link.input, Position()), sockets, self._counts) for link in assignment.inputs
        ]
        # Each listening socket, and whether other hosts reach it.
        self._listeners: dict[zmq.Socket[bytes], bool] = {}
        self._source: Iterator[list[tuple[str, Frame]]] | None = None
        self._source_ended = False
        self._pending: deque[control.Checkpoint] = deque()
        self._unsaved = False
        self._pulse = control.Pulse()
        self._pulsed_at = self._flushed_at = self._looked_at = 0.0
        self._is_busy = False

    def run(self, doorbell: zmq.Socket[bytes], next_order: Callable[[], control.Order | None]) -> None:
        """Work until the launcher hangs up. `doorbell` rings once for each order."""
        self._open()
        try:
            while True:
                if self._handle_without_polling():
                    continue
                ready = self._wait(doorbell)
                for socket, remote in self._listeners.items():
                    if socket in ready:
                        self._outbox.receive(socket, remote=remote)
                        self._take_answers()
                for inlet in self._inlets:
                    if inlet.socket in ready and (message := inlet.fetch()) is not None:
                        self._is_busy = len(self._inlets) == 1
                        self._consume(inlet, message)
                if doorbell in ready:
                    doorbell.recv()
                    if (order := next_order()) is None:
                        return
                    self._obey(order)
                if self._source is not None and not self._outbox.is_full:
                    self._produce(self._source)
                self._send_and_save(time.perf_counter())
                self._looked_at = 0.0 if any(socket in ready for socket in self._listeners) else self._flushed_at
        finally:
            self._group.close()

    def _handle_without_polling(self) -> bool:
        """Handle the next frames without a look at the other sockets, if that is safe. Polling them all
        costs more than most nodes' own work.
        """
        if self._pending or self._flushed_at > self._looked_at + LOOK_SECONDS or self._outbox.is_full:
            return False
        if self._source is not None:
            self._produce(self._source)
        elif self._is_busy and (message := self._inlets[0].fetch()) is not None:
            self._consume(self._inlets[0], message)
        else:
            self._is_busy = False
            return False
        self._send_and_save(time.perf_counter())
        return True

    def _open(self) -> None:
        address = None
        if self._assignment.outputs:
            socket, address = self._sockets.listen_locally()
            self._listeners[socket] = False
        if remote := [link for link in self._assignment.outputs if link.remote]:
            self._listeners[self._sockets.listen_for_hosts(remote, self._counts)] = True
        self._group.open()
        if checkpoint := self._assignment.checkpoint:
            for name, stage in self._group.stages.items():
                snapshot.restore(stage, checkpoint.states[name])
            self._outbox.streams = checkpoint.streams
        if answer := self._first.memory.recall(LAST_ANSWER):
            self._answer(answer)
        self._report(control.Ready(address))

    def _wait(self, doorbell: zmq.Socket[bytes]) -> list[Any]:
        is_full = self._outbox.is_full
        inlets = [] if is_full else [inlet for inlet in self._inlets if inlet.socket is not None]
        sockets: list[Any] = [doorbell, *self._listeners, *(inlet.socket for inlet in inlets)]
        began = time.perf_counter()
        until_pulse = max(1, math.ceil(1000 * (self._pulsed_at + PULSE_SECONDS - began)))
        timeout = 0 if self._source is not None and not is_full else until_pulse
        ready = [socket for socket, _ in zmq.zmq_poll([(socket, _READABLE) for socket in sockets], timeout)]
        waited = min(time.perf_counter() - began, PULSE_SECONDS)
        for inlet in inlets:
            if inlet.socket not in ready:
                inlet.waited(waited)
        return ready

    def _obey(self, order: control.Order) -> None:
        if isinstance(order, control.Connect):
            for inlet in self._inlets:
                if inlet.plan.sender == order.sender:
                    inlet.connect(order.address)
        elif isinstance(order, control.Relay):
            self._outbox.tell_other_hosts(order.findings)
        elif isinstance(order, control.Standing):
            for sink in self._group.sinks():
                sink.see_status(order.status)
        elif isinstance(order, Remembered):
            order.apply_to(self._group.stages[order.node].memory.entries)
        elif isinstance(order, control.Tap):
            self._outbox.tap(order.address, order.ports)
        elif self._group.sources and not self._source_ended:
            if isinstance(order, control.Go):
                self._source = self._source or self._group.produce()
            elif isinstance(order, control.Stop):
                self._end_source()

    def _produce(self, source: Iterator[list[tuple[str, Frame]]]) -> None:
        for _ in range(BATCH_FRAMES):
            outputs = next(source, None)
            if outputs is None:
                self._end_source()
            if not outputs:
                return
            self._pulse.frames += 1
            self._pulse.chunks += type(outputs[0][1]) is Chunk
            for port, frame in outputs:
                self._outbox.put(port, frame)
            if time.perf_counter() > self._flushed_at + BATCH_SECONDS:
                return

    @contextmanager
    def _busy(self) -> Iterator[None]:
        self._report(control.Busy(True))
        yield
        self._report(control.Busy(False))

    def _answer(self, payload: bytes) -> None:
        """Only a node that has a process to itself answers over a link."""
        self._first.memory.keep(LAST_ANSWER, payload)
        for inlet in self._inlets:
            if inlet.plan.input == f"{self._first.name}.{self._first.node.answers_along}":
                inlet.answer(payload)

    def _take_answers(self) -> None:
        while self._outbox.answers:
            link, payload = self._outbox.answers.pop(0)
            with suppress(WireError):
                if self._group.answer(decode_frame(payload, frame_decoder(link.kind)), link.output):
                    continue
            self._counts["messages refused"] += 1

    def _end_source(self) -> None:
        self._source, self._source_ended = None, True
        for port, frame in self._group.end():
            self._outbox.put(port, frame)
        self._outbox.mark()

    def _consume(self, inlet: Inlet, message: bytes) -> None:
        began = self._flushed_at = time.perf_counter()
        for item in inlet.receive(message):
            if type(item) is Mark:
                # With no frames between marks, waiting on the input alone would only add wake-ups.
                self._is_busy &= self._unsaved
                self._checkpoint()
                continue
            self._unsaved, self._inlet, self._has_acted = True, inlet, False
            for port, frame in self._group.feed(item, inlet.plan.input):
                if port is ANSWER:
                    self._answer(encode(frame))
                else:
                    self._outbox.put(port, frame)
            # A restarted sink skips what it has acted on, so what that did to its state is saved at once.
            if self._has_acted or type(item) is End:
                self._is_busy = False
                self._checkpoint()
            now = time.perf_counter()
            self._pulse.frames += 1
            self._pulse.chunks += type(item) is Chunk
            self._pulse.busy_seconds += now - began
            began = now
            if self._has_acted or now > self._flushed_at + BATCH_SECONDS:
                self._send_and_save(now)

    def _claim(self, sink: Stage, port: str, result: Frame) -> bool:
        """Whether a result is new. If so it is reported as done before it is: it must never go out twice."""
        sink.state.n_results += 1
        # One that comes over a link has its number there. One from a node in this process can only be counted.
        is_linked = self._inlet is not None and self._inlet.plan.input == f"{sink.name}.{port}"
        position = (
            self._inlet.position
            if self._inlet and is_linked
            else Position(self._assignment.incarnation, sink.state.n_results)
        )
        key = f"server: acted on {port}"
        incarnation, seq = sink.memory.recall(key) or (None, 0)
        if position.incarnation == incarnation and position.seq <= seq:
            if len(self._group.stages) == 1:
                # Its state is saved right after each result, so only the one that it was killed at comes again.
                sink.node.counts[MAYBE_MISSED] += 1
                log.warning("it was killed while acting on a %s, which it is not given again", type(result).__name__)
            return False
        self._has_acted = True
        sink.memory.keep(
            key, [position.incarnation, position.seq], (port, encode(result)) if sink.plan.reports else None
        )
        return True

    def _checkpoint(self) -> None:
        if not self._unsaved:
            return
        if len(self._pending) == MAX_PENDING_CHECKPOINTS:
            self._pending.pop()
        positions = {inlet.plan.input: copy(inlet.position) for inlet in self._inlets}
        states = {name: snapshot.save(stage) for name, stage in self._group.stages.items()}
        self._pending.append(control.Checkpoint(positions, self._outbox.mark(), states))
        self._unsaved = False

    def _send_and_save(self, now: float) -> None:
        """Send what is ready, save what has become safe, and show a sign of life."""
        self._outbox.flush(now)
        self._flushed_at = now
        if not self._pending and now < self._pulsed_at + PULSE_SECONDS and (self._source or not self._group.has_ended):
            return
        safe = None
        while self._pending and self._outbox.has_released(self._pending[0].streams):
            safe = self._pending.popleft()
        if safe:
            self._report(control.Saved(safe))
            for inlet in self._inlets:
                inlet.release(safe.positions[inlet.plan.input])
        ended = self._source_ended if self._group.sources else self._group.has_ended
        self._pulse.finished = ended and not self._pending and self._outbox.has_released(self._outbox.streams)
        done = self._pulse.finished and self._outbox.is_drained
        if now >= self._pulsed_at + PULSE_SECONDS or done != self._pulse.done:
            self._pulsed_at, self._pulse.done = now, done
            self._pulse.delay = max((inlet.delay for inlet in self._inlets), default=0.0)
            self._pulse.linked = all(inlet.connected or inlet.position.ended for inlet in self._inlets)
            self._pulse.unreleased = self._outbox.unreleased()
            counts = self._group.counts() | {self._first.name: self._first.node.counts + self._counts}
            self._pulse.counts = {name: dict(own) for name, own in counts.items()}
            self._pulse.findings = {
                name: node_findings for inlet in self._inlets for name, node_findings in inlet.findings.items()
            }
            self._pulse.findings |= self._group.findings()
            self._pulse.facts = self._group.facts()
            self._report(self._pulse)
            if self._source is not None:
                self._outbox.mark()
