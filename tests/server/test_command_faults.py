"""Commands that are killed, send nonsense, or start other programs."""

import sys

import psutil
import pytest
from test_commands import PROGRAM

import p300flow
from helpers import simulated_graph, write_graph

# Spells a letter, and then waits to be killed in the next. Its third life ends by itself.
PERSON = f"""{PROGRAM}
import time
from pathlib import Path
from p300flow.io.sources.simulator import Simulator
from p300flow.server.plain import to_plain
life = len(list(Path().glob("life-*")))
Path(f"life-{{life}}").write_text(str(os.getpid()))
frames = list(map(to_plain, Simulator(text=("YX", "EX", "S")[life], sitting=1 + life).frames()))
ask(frames if life == 2 else frames[: len(frames) * 2 // 3])
while life < 2:
    ask([])
    time.sleep(0.05)
"""
# Like any program that writes a description of its own, it leaves out what it may.
DESCRIBER = f"""{PROGRAM}
frames = []
while frame := ask(frames)["frame"]:
    frames = [{{key: value for key, value in frame.items() if key != "segment"}}]
"""
PLACES = {"signal": "slow -> own -> epochs.signal", "epochs": "epochs -> own -> scale"}


def command(script, *arguments, **parameters):
    return {"type": "command", "command": [sys.executable, "-c", script, *arguments], **parameters}


@pytest.fixture
def model_for(tmp_path):
    """The model of a graph that has a command on a link of that kind."""

    def model_for(carried):
        nodes = {"own": command(DESCRIBER, takes=carried, gives=carried)}
        graph = simulated_graph(tmp_path, nodes, [PLACES[carried]])
        p300flow.train(p300flow.simulate("QUICK5", repetitions=8), graph=graph).save(tmp_path / "own.model")
        return "own.model"

    return model_for


@pytest.mark.posix
def test_a_source_spells_again_after_its_program_or_its_node_is_killed(start, tmp_path, model_for):
    model_file = model_for("signal")
    nodes = {"eeg": command(PERSON, type="command_source"), "own": command(DESCRIBER)}
    graph = write_graph(tmp_path, extends="default", nodes=nodes, edges=[PLACES["signal"]])
    run = start("run", graph, "--model", model_file, "--json")
    run.wait_for(lambda: "Y" in run.text)
    psutil.Process(int((tmp_path / "life-0").read_text())).kill()
    run.wait_for(lambda: len(run.text) >= 3, timeout=30)
    run.nodes()["eeg"].kill()
    assert (run.finish().status, run.text) == (0, "Y-E-S"), run.err
