"""Against a stand-in for the Acquisition Server, made by re-wrapping the chunks of a real .ov recording."""

import socket
import struct
from collections import defaultdict
from itertools import pairwise

import numpy as np
import pytest

import p300flow
from helpers import text_of
from p300flow.io.formats import ebml, openvibe_stream, ov


def integer(value):
    length = next(length for length in range(1, 11) if value < 2 ** (7 * length) - 1)
    return (value | 1 << 7 * length).to_bytes(length, "big")


def node(identifier, payload):
    return integer(identifier) + integer(len(payload)) + bytes(payload)


def message(identifier, children):
    content = node(identifier, b"".join(node(child, payload) for child, payload in children.items()))
    return struct.pack("<Q", len(content)) + content


@pytest.fixture(scope="module")
def file(data):
    return data / "openvibe/mit/p300-train.ov"


@pytest.fixture(scope="module")
def messages(file):
    streams = defaultdict(list)
    for chunk in ebml.children(memoryview(file.read_bytes()), ov.CHUNK):
        streams[ebml.number(ebml.find(chunk, ov.STREAM_INDEX))].append(ebml.find(chunk, ov.CONTENT))
    # As the server does at a block's edge, every block repeats the last stimulation of the one before.
    own = [ebml.find(buffer, openvibe_stream.BUFFER, openvibe_stream.STIMULATIONS) for buffer in streams[2]]
    marks = []
    for earlier, current in pairwise(own):
        repeated = [
            node(openvibe_stream.STIMULATION, last) for last in ebml.children(earlier, openvibe_stream.STIMULATION)[-1:]
        ]
        marks.append(node(openvibe_stream.BUFFER, node(openvibe_stream.STIMULATIONS, b"".join([*repeated, current]))))
    header = message(
        openvibe_stream.HEADER, {0x80: b"\x01", 0x81: streams[0][0], 0x82: streams[1][0], 0x83: streams[2][0]}
    )
    blocks = zip(streams[1][1:], marks, strict=True)
    return [
        header,
        *(message(openvibe_stream.BUFFER, {0x42: eeg, 0x43: mark, 0x44: b"", 0x45: b""}) for eeg, mark in blocks),
    ]


def listener():
    server = socket.create_server(("127.0.0.1", 0))
    server.settimeout(90)
    return server


def test_the_ov_reader(file):
    (recording,) = p300flow.read(file)
    assert (recording.rate, recording.signal.shape) == (250, (34624, 11))
    assert recording.channels[7:9] == ("PO8", "Channel 9")
    assert recording.signal[:2, 0].tolist() == [-37859.80859375, -37866.53515625]
    assert recording.signal[:, 0].sum() == -1329101162.3359375
    assert (recording.target_text(), [len(trial.flashes) for trial in recording.trials()]) == ("2W", [144, 144])
    assert recording.trials()[0].flashes[0].onset == pytest.approx(98770663705 / 2**32, abs=1e-3)


@pytest.mark.parametrize("graph", ["openvibe-server", "imported.json"])
@pytest.mark.slow
def test_a_client_of_the_server_that_answers_by_tcp_tagging(start, cli, data, file, messages, tmp_path, graph):
    cli("import", data / "openvibe/agpl/scenarios/xdawn-2.1/p300-xdawn-4-online.xml", "-o", "imported.json")
    model = p300flow.train(file, graph=tmp_path / graph if graph.endswith(".json") else graph)
    model.save(tmp_path / "ov.model")
    # Two letters are too few to find a response in.
    expected = p300flow.spell(file, model, settings={"vote.abstain": "never"}, inline=True)
    assert "-" not in text_of(expected)
    with listener() as server, listener() as tagging:
        ports = ("--set", f"eeg.port={server.getsockname()[1]}", "--set", f"out.port={tagging.getsockname()[1]}")
        run = start(
            "run", graph, "--model", "ov.model", "--json", "--record", "live.xdf", *ports, "--set", "vote.abstain=never"
        )
        server.accept()[0].close()
        run.wait_for_log("as it does unless it is playing")
        with server.accept()[0] as client:
            client.sendall(b"HTTP/1.1 200 OK\r\n")
            run.wait_for_log("does not speak its protocol")
        with server.accept()[0] as client:
            content = b"".join(messages)
            for offset in range(0, len(content), 1001):
                client.sendall(content[offset : offset + 1001])
        for decision in expected:
            with tagging.accept()[0] as sink, sink.makefile("rb") as pipe:
                row, column = divmod(decision.index, 6)
                assert list(struct.iter_unpack("<QQQ", pipe.read())) == [(4, 0x8121 + row, 0), (4, 0x8127 + column, 0)]
        run.wait_for_log("signal lost")
        assert run.stop().status == 0

    (live,), (recorded,) = p300flow.read(tmp_path / "live.xdf"), p300flow.read(file)
    np.testing.assert_array_equal(live.signal, recorded.signal)
    for ours, theirs in zip(live.trials(), recorded.trials(), strict=True):
        assert [flash.cells for flash in ours.flashes] == [flash.cells for flash in theirs.flashes]
        assert [own.onset for own in ours.flashes] == pytest.approx([own.onset for own in theirs.flashes], abs=1e-4)
