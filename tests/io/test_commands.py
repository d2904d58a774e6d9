"""Nodes that are other programs, and nodes that share a process."""

import json
import shutil
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import p300flow
from helpers import assert_refused, simulated_graph, text_of, write_graph
from processes import is_gone, wait_until

EXAMPLES = Path(__file__).parents[2] / "examples"
NODES = ("eeg", "filter", "slow", "epochs", "scale", "spatial", "score", "vote", "out")
PROGRAM = """
import os, sys, msgpack, zmq
socket = zmq.Context().socket(zmq.REQ)
socket.connect(os.environ["P300FLOW_ADDRESS"])
def ask(frames, token=os.environ["P300FLOW_TOKEN"]):
    socket.send(msgpack.packb({"token": token, "frames": frames}))
    return msgpack.unpackb(socket.recv())
"""
SERVER = f"""{PROGRAM}
assert ask([], "wrong") == {{"refused": "the token is wrong"}}
ask([{{"type": "Description", "rate": 100, "channels": ["Cz"]}}])
for start in range(50):
    ask([{{"type": "Chunk", "start": start, "data": {{"dtype": "<i2", "shape": [1, 1], "data": bytes([start, 0])}}}}])
"""
READER = f"""{PROGRAM}
while frame := ask([])["frame"]:
    if frame["type"] == "Chunk":
        open("read.bin", "ab", buffering=0).write(frame["data"]["data"])
"""


@pytest.mark.parametrize(
    "example", [[sys.executable, "gain.py"], pytest.param(["node", "gain.js"], marks=pytest.mark.slow)]
)
def test_programs_serve_change_and_read_a_link(cli, tmp_path, example):
    if example[0] == "node" and not (shutil.which("node") and (EXAMPLES / "node_modules").is_dir()):
        pytest.skip("it needs Node.js, and `npm install` in examples/")
    nodes = {
        "eeg": {"type": "command_source", "command": [sys.executable, "-c", SERVER]},
        "gain": {"type": "command", "command": [example[0], str(EXAMPLES / example[1]), "0.5"]},
        "read": {"type": "command", "command": [sys.executable, "-c", READER], "gives": None},
    }
    run = cli("run", write_graph(tmp_path, nodes=nodes, edges=["eeg.signal -> gain -> read"]))
    assert (run.status, "[eeg] messages refused: 1" in run.err) == (0, True), run.err
    assert np.fromfile(tmp_path / "read.bin").tolist() == (np.arange(50) / 2).tolist()


@pytest.mark.parametrize(
    ("command", "cause"), [(["no-such-program"], "cannot start"), ([sys.executable, "-c", "exit(3)"], "status 3")]
)
def test_a_program_that_does_not_start_is_named(cli, tmp_path, command, cause):
    nodes = {"eeg": {"type": "simulator"}, "own": {"type": "command", "command": command}}
    assert_refused(cli("run", write_graph(tmp_path, nodes=nodes, edges=["eeg.signal -> own"])), "node 'own'", cause)


@pytest.fixture
def with_gain(tmp_path):
    nodes = {"gain": {"type": "command", "command": [sys.executable, str(EXAMPLES / "gain.py"), "2"]}}
    return lambda **source: simulated_graph(tmp_path, nodes, ["slow -> gain -> epochs.signal"], **source)


def test_a_model_file_never_starts_a_command(with_gain, word, tmp_path):
    p300flow.train(p300flow.simulate("QUICK5", repetitions=8), graph=with_gain()).save(tmp_path / "a.model")
    assert text_of(p300flow.run(with_gain(text="OK"), tmp_path / "a.model", inline=True)) == "OK"
    with zipfile.ZipFile(tmp_path / "a.model") as plain, zipfile.ZipFile(tmp_path / "b.model", "w") as edited:
        header = json.loads(plain.read("model.json"))
        assert header["graph"]["nodes"]["gain"]["command"] == []
        header["graph"]["nodes"]["gain"]["command"] = [sys.executable, "-c", f"open({str(tmp_path / 'ran')!r}, 'w')"]
        for name in plain.namelist():
            edited.writestr(name, json.dumps(header) if name == "model.json" else plain.read(name))
    with pytest.raises(p300flow.InputError, match="A model file never holds one"):
        p300flow.spell(word, tmp_path / "b.model", inline=True)
    with pytest.raises(p300flow.InputError, match="A model file never holds one"):
        list(p300flow.run(simulated_graph(tmp_path), tmp_path / "b.model", inline=True))
    assert not (tmp_path / "ran").exists()


@pytest.mark.slow
@pytest.mark.posix
def test_a_killed_program_or_its_node_costs_no_letter_and_leaves_nothing(start, with_gain, tmp_path):
    p300flow.train(p300flow.simulate("QUICK5"), graph=with_gain()).save(tmp_path / "a.model")
    run, programs = start("run", with_gain(speed=20), "--model", "a.model", "--json"), []
    for count in (1, 2):
        run.wait_for_lines(count)
        programs += (node := run.nodes()["gain"]).children()
        (programs[-1] if count == 1 else node).kill()
        run.wait_for_log("[gain] running again", count)
    assert run.finish().text == "HELLO"
    wait_until(lambda: all(map(is_gone, programs)))


@pytest.mark.parametrize(
    "shared", [NODES, NODES[:3], NODES[2:], NODES[4:7]], ids=lambda names: f"{names[0]} to {names[-1]}"
)
def test_nodes_that_share_a_process_give_the_same_letters_through_kills(start, tmp_path, model, model_file, shared):
    expected = [own.facts() for own in p300flow.run(simulated_graph(tmp_path), model, inline=True)]
    options = [f"--set={name}.process=together" for name in shared]
    run = start("run", simulated_graph(tmp_path, speed=50), "--model", model_file, "--json", *options)
    for count in (1, 2):
        run.wait_for_lines(count)
        assert run.nodes().keys() == {*NODES, "together"} - {*shared}
        run.nodes()["together"].kill()
        run.wait_for_log("[together] running again", count)
    assert run.finish().decisions == expected
