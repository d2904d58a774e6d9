"""A link over real sockets, whose sender reads its connections in any order, as it does after being held up."""

import itertools
import random
from collections import Counter, defaultdict, deque
from copy import copy, deepcopy

import numpy as np
import pytest

import p300flow
from helpers import simulated_graph, text_of
from p300flow.server.frames import Chunk, Description, End, Frame
from p300flow.server.launcher import progress
from p300flow.server.links.inlet import SILENCE_SECONDS, Inlet
from p300flow.server.links.outbox import Outbox
from p300flow.server.links.records import LinkPlan, Position
from p300flow.server.links.sockets import Sockets
from processes import wait_until

PLAN = LinkPlan("b.in", "a", "out", "in", "signal", "token")
FRAMES = [Description(256.0, ("Cz",)), *(Chunk(start, np.zeros((1, 1))) for start in range(20)), End()]


class ShuffledLink:
    def __init__(self, seed):
        self.random, self.sockets, self.clock = random.Random(seed), Sockets(), itertools.count(step=2.0)
        self.listener, self.address = self.sockets.listen_locally()
        self.unread, self.received = defaultdict(deque), []
        self.outbox, self.n_sent = Outbox([PLAN], 1, Counter()), 0
        self.saved = (Position(), self.outbox.mark())
        self.inlet = Inlet(PLAN, Position(), self.sockets, Counter())
        self.dial(lambda: self.inlet.connect(self.address))

    def dial(self, how):
        """Waits until the new connection's hello has come, so that closing it does not take that back."""
        known = set(self.unread)
        how()
        wait_until(lambda: self.collect() or set(self.unread) > known)

    def collect(self):
        while self.listener.poll(0):
            identity, payload = self.listener.recv_multipart()
            self.unread[identity].append(payload)

    def sender_reads(self):
        self.collect()
        if waiting := [identity for identity, payloads in self.unread.items() if payloads]:
            # The newest connection first, as often as not, which is what does harm.
            identity = self.random.choice([waiting[-1], self.random.choice(waiting)])
            self.outbox.hear(self.listener, identity, self.unread[identity].popleft(), remote=False)
        self.outbox.flush(next(self.clock))

    def sender_sends(self):
        for frame in FRAMES[self.n_sent : self.n_sent + self.random.randint(1, 12)]:
            self.outbox.put("out", frame)
            self.n_sent += 1
        self.outbox.flush(next(self.clock))

    def receiver_reads(self):
        while self.inlet.socket.poll(2):
            self.received += [item for item in self.inlet.receive(self.inlet.fetch()) if isinstance(item, Frame)]

    def receiver_saves(self):
        self.saved = (copy(self.inlet.position), self.saved[1])
        self.inlet.release(self.inlet.position)

    def receiver_redials(self):
        self.dial(lambda: self.inlet.connect(self.address))

    def receiver_restarts(self):
        self.inlet.socket.close(linger=0)
        self.inlet, self.received = (
            Inlet(PLAN, copy(self.saved[0]), self.sockets, Counter()),
            self.received[: self.saved[0].seq],
        )
        self.receiver_redials()

    def sender_restarts(self):
        self.outbox, self.n_sent = Outbox([PLAN], 1, Counter()), 0
        self.outbox.streams = deepcopy(self.saved[1])
        self.receiver_redials()

    def settles(self):
        """One round with no further fault, in which the receiver does only what it would do by itself."""
        self.sender_sends()
        self.collect()
        while any(self.unread.values()):
            self.sender_reads()
        if self.inlet.socket.poll(20):
            self.receiver_reads()
            self.receiver_saves()
        else:
            self.inlet.waited(SILENCE_SECONDS)
        return self.n_sent == len(FRAMES) and self.outbox.is_drained


@pytest.mark.parametrize("seed", range(40))
def test_every_frame_comes_once_and_is_released(seed):
    link = ShuffledLink(seed)
    steps = [link.sender_reads, link.sender_sends, link.receiver_reads] * 3 + [link.receiver_redials] * 2
    steps += [link.receiver_saves, link.receiver_restarts, link.sender_restarts]
    try:
        for _ in range(link.random.randint(5, 40)):
            link.random.choice(steps)()
        wait_until(link.settles, timeout=10)
    finally:
        link.sockets.close()
    assert repr(link.received) == repr(FRAMES)


def test_a_closed_connections_hello_that_is_read_last():
    link = ShuffledLink(0)
    link.receiver_redials()
    closed, live = link.unread
    link.outbox.hear(link.listener, live, link.unread[live].popleft(), remote=False)
    while link.n_sent < len(FRAMES):
        link.sender_sends()
    wait_until(lambda: link.receiver_reads() or link.inlet.position.ended)
    try:
        link.outbox.hear(link.listener, closed, link.unread[closed].popleft(), remote=False)
        link.receiver_saves()
        wait_until(link.settles, timeout=10)
    finally:
        link.sockets.close()
    assert repr(link.received) == repr(FRAMES)


@pytest.mark.slow
def test_a_source_that_is_silent_at_first(cli, tmp_path, model_file):
    graph = simulated_graph(tmp_path, {"eeg": {"type": "custom_nodes:LateSimulator", "sitting": 1, "text": "HI"}})
    run = cli("run", graph, "--model", model_file)
    assert (run.status, run.out) == (0, "HI\n")


def test_a_graph_that_makes_no_progress_says_so(tmp_path, model, monkeypatch):
    monkeypatch.setattr(progress, "STALL_SECONDS", 4.0)
    graph, letters = simulated_graph(tmp_path, {"out": {"type": "custom_nodes:NeverReleases"}}, text="HI"), []
    with pytest.raises(p300flow.RunError, match=r"stalled: the frames on their way to out\.in"):
        letters.extend(p300flow.run(graph, model))
    assert text_of(letters) == "HI"
