import time
from collections import Counter
from copy import copy, deepcopy

import msgpack
import numpy as np
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st

from p300flow.catalogue import PORT_KINDS
from p300flow.server.frames import Chunk, Description, End, Frame, Gap, Revision
from p300flow.server.links import wire
from p300flow.server.links.inlet import Inlet
from p300flow.server.links.link import WINDOW_BYTES
from p300flow.server.links.outbox import Outbox
from p300flow.server.links.records import LinkPlan, Position
from p300flow.server.links.sockets import Sockets
from p300flow.server.links.wire import Frames, WireError, decode_message, encode
from p300flow.server.ports import frame_decoder
from p300flow.trials.frames import Decision, Epoch, Flash, Score, TrialStart
from p300flow.trials.layout import parse_layout
from processes import wait_until

OPENING = Description(256.0, ("Cz", "é"), "uV")
FRAMES = [
    OPENING,
    Chunk(7, np.arange(6.0).reshape(3, 2)),
    TrialStart(0.5, parse_layout("AB"), 1, "first"),
    Flash(1.5, (0, 1)),
    Epoch(1.5, (0,), np.ones((2, 2), np.float32)),
    Score(1.5, (0,), None, "why"),
    Decision(0, "é", 1, 12, probability=0.5),
    Gap("lost"),
    End(),
]
ANY_FRAME = frame_decoder("+".join(PORT_KINDS))
PLAIN = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text() | st.binary(),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.sampled_from(["dtype", "shape", "data"]), inner),
)


def decode_frame(payload):
    return wire.decode_frame(payload, ANY_FRAME)


@pytest.mark.parametrize("frame", FRAMES, ids=lambda frame: type(frame).__name__)
def test_frames_round_trip(frame):
    decoded = decode_frame(encode(frame))
    assert repr(decoded) == repr(frame)


def test_the_encoding_is_what_the_manual_says():
    data = {"dtype": "<f8", "shape": [1, 2], "data": np.array([1, 2], "<f8").tobytes()}
    assert msgpack.unpackb(encode(Chunk(3, np.array([[1, 2]], ">f8")))) == {"type": "Chunk", "start": 3, "data": data}
    message = {"op": "frames", "version": 1, "incarnation": 5, "seq": 6, "frames": [b"x"]}
    assert msgpack.unpackb(encode(Frames(5, 6, [b"x"]))) == message


def decodes_or_refuses(payload):
    for decode, kind in ((decode_frame, Frame), (decode_message, wire.LinkMessage)):
        try:
            decoded = decode(payload)
        except WireError:
            continue
        assert isinstance(decoded, kind)


@settings(max_examples=500)
@given(st.sampled_from([*FRAMES, Frames(1, 2, [b""])]), st.integers(0, 200), st.binary(max_size=6), st.integers(0, 6))
def test_damaged_bytes_are_decoded_or_refused(frame, position, noise, removed):
    payload = encode(frame)
    position %= len(payload)
    decodes_or_refuses(payload[:position] + noise + payload[position + removed :])


@settings(max_examples=500)
@given(st.sampled_from(FRAMES), st.data(), PLAIN)
def test_any_value_in_any_field_is_decoded_or_refused(frame, data, value):
    fields = msgpack.unpackb(encode(frame))
    decodes_or_refuses(msgpack.packb(fields | {data.draw(st.sampled_from(sorted(fields))): value}))


@pytest.mark.parametrize(
    "array",
    [
        {"dtype": "|O", "shape": [1, 1], "data": bytes(8)},
        {"dtype": "<f8", "shape": [2**40, 2**40], "data": bytes(8)},
        {"dtype": "<f8", "shape": [-1, 1], "data": bytes(8)},
        {"dtype": "<f8", "shape": [1, 1], "data": bytes(16)},
        {"dtype": "<f8", "shape": [1, 1], "data": b""},
        {"dtype": "<f8", "shape": [1, 1], "data": None},
        {"dtype": "<f8", "shape": [1], "data": bytes(8)},
    ],
)
def test_arrays_that_are_refused(array):
    with pytest.raises(WireError):
        decode_frame(msgpack.packb({"type": "Chunk", "start": 0, "data": array}))


def test_a_sender_refuses_an_oversized_frame():
    with pytest.raises(WireError, match="over the limit"):
        wire.encode_frame(Chunk(0, np.zeros((wire.MAX_FRAME_BYTES // 8, 1))))


class Link:
    """Both ends of a real link, driven from one thread."""

    def __init__(self, *, lossy=False):
        self.sockets, self.counts, self.received = Sockets(), Counter(), []
        plan = LinkPlan("b.in", "a", "out", "in", "signal", "token", lossy)
        self.outbox = Outbox([plan], 1, self.counts)
        self.listener, self.address = self.sockets.listen_locally()
        self.inlet = Inlet(plan, Position(), self.sockets, self.counts)
        self.inlet.connect(self.address)

    def turn(self):
        while self.listener.poll(0):
            self.outbox.receive(self.listener, remote=False)
        self.outbox.flush(time.monotonic())
        self.inlet.waited(0.02)
        while self.inlet.socket.poll(0):
            self.received += [item for item in self.inlet.receive(self.inlet.fetch()) if isinstance(item, Frame)]
        return len(self.received)

    def carry(self, *frames):
        expected = len(self.received) + len(frames)
        for frame in frames:
            self.outbox.put("out", frame)
        wait_until(lambda: self.turn() >= expected)

    def inject(self, payload):
        self.listener.send_multipart([self.outbox._links["b.in"].peer[1], payload])


@pytest.fixture
def link():
    link = Link()
    link.carry(OPENING)
    yield link
    link.sockets.close()


@pytest.mark.parametrize(
    "payload",
    [b"", b"\xc1 garbage", msgpack.packb({"op": "mark", "version": 2, "incarnation": 1, "seq": 1})],
    ids=["empty", "garbage", "another version"],
)
def test_a_malformed_message_is_counted_and_the_link_lives(link, payload):
    link.inject(payload)
    link.inlet.socket.send(payload)
    wait_until(lambda: link.turn() and link.counts["messages refused"] == 2)
    link.carry(End())
    assert link.received == [OPENING, End()]


@pytest.mark.parametrize(
    "make",
    [
        lambda: b"junk",
        lambda: bytes(wire.MAX_FRAME_BYTES + 1),
        lambda: encode(Flash(0, ())),
        lambda: encode(Chunk(0, np.ones((1, 3)))),
    ],
    ids=["garbage", "oversized", "wrong kind", "wrong width"],
)
def test_a_bad_frame_becomes_a_gap(link, make):
    link.inject(encode(Frames(1, 1, [make(), encode(End())])))
    wait_until(lambda: link.turn() == 3)
    assert link.received[1:] == [Gap("a frame from node 'a' was malformed"), End()]
    assert link.counts["messages refused"] == 1


def test_a_link_outlives_a_message_that_zeromq_drops_the_connection_for(link):
    link.inject(bytes(wire.MAX_MESSAGE_BYTES + 1))
    link.carry(End())
    assert link.received == [OPENING, End()]


def test_a_stranger_on_a_local_link_gets_a_refusal_and_nothing_else(link):
    with link.sockets.context.socket(zmq.DEALER) as stranger:
        stranger.connect(link.address)
        stranger.send(encode(wire.Hello("b.in", "guess", None, 0, 0)))
        wait_until(lambda: link.turn() and link.counts["messages refused"])
        link.carry(End())
        assert stranger.recv() == encode(wire.Refuse("the token is wrong"))
        assert not stranger.poll(0)


def test_a_sender_is_held_back_until_the_receiver_releases(link):
    chunks = [Chunk(start, np.full((4096, 2), start)) for start in range(100)]
    for chunk in chunks:
        link.outbox.put("out", chunk)
    wait_until(lambda: link.turn() > WINDOW_BYTES // chunks[0].data.nbytes)
    assert link.outbox.is_full
    assert len(link.received) < 70
    link.inlet.release(link.inlet.position)
    wait_until(lambda: link.turn() == 101)
    assert [frame.start for frame in link.received[1:]] == list(range(100))


def test_a_new_receiver_gets_a_gap_and_each_description_once(link):
    link.inlet.release(link.inlet.position)
    wait_until(lambda: link.turn() and link.outbox.is_drained)
    link.inlet, link.received = Inlet(link.inlet.plan, Position(), link.sockets, link.counts), []
    later = Description(100.0, ("Pz",), segment=1)
    for frame in (later, End()):
        link.outbox.put("out", frame)
    link.inlet.connect(link.address)
    wait_until(lambda: link.turn() and link.received[-1] == End())
    assert link.received == [Gap("frames from node 'a' were lost"), OPENING, later, End()]


def test_a_revision_that_was_shed_comes_after_the_gap():
    link = Link(lossy=True)
    revision, chunks = Revision(1, {"b": {"gain": 2}}), [Chunk(start, np.ones((1 << 16, 2))) for start in range(30)]
    for frame in (OPENING, revision, *chunks, End()):
        link.outbox.put("out", frame)
    wait_until(lambda: link.turn() > 3)
    link.sockets.close()
    assert link.received[:3] == [Gap("frames from node 'a' were lost"), OPENING, revision]


@settings(max_examples=60)
@given(st.lists(st.tuples(st.sampled_from(["send", "save", "sender dies", "receiver dies"]), st.integers(1, 9))))
def test_each_frame_comes_once_however_messages_fall_across_restarts(steps):
    """A restarted sender groups the same frames into other messages, so positions come to lie inside them."""
    link, frames = Link(), [OPENING, *(Chunk(start, np.zeros((1, 2))) for start in range(9 * len(steps)))]
    plan, position, streams, n_put = link.inlet.plan, Position(), link.outbox.mark(), 0
    for step, count in [*steps, ("send", len(frames))]:
        if step == "send":
            for frame in frames[n_put : n_put + count]:
                link.outbox.put("out", frame)
                n_put += 1
            wait_until(lambda: link.turn() >= n_put)  # noqa: B023
        elif step == "save":
            position, streams = copy(link.inlet.position), link.outbox.mark()
            link.inlet.release(position)
            wait_until(lambda: link.turn() >= 0 and link.outbox.is_drained)
        elif step == "sender dies":
            link.outbox, n_put = Outbox([plan], 1, link.counts), streams["out"].seq
            link.outbox.streams = deepcopy(streams)
            link.inlet.connect(link.address)
        else:
            link.inlet.socket.close(linger=0)
            link.inlet, link.received = (
                Inlet(plan, copy(position), link.sockets, link.counts),
                link.received[: position.seq],
            )
            link.inlet.connect(link.address)
    link.sockets.close()
    assert repr(link.received) == repr(frames)


def test_other_systems_link_over_loopback_tcp(monkeypatch):
    monkeypatch.setattr("sys.platform", "win32")
    link = Link()
    monkeypatch.undo()
    link.carry(OPENING, End())
    link.sockets.close()
    assert link.address.startswith("tcp://127.0.0.1:")
    assert link.received == [OPENING, End()]
