"""Commands that are killed, send nonsense, or start other programs."""

import sys
from contextlib import suppress

import numpy as np
import psutil
import pytest
from test_commands import PROGRAM

import p300flow
from helpers import simulated_graph, write_graph
from p300flow.io.commands.output_check import OutputCheck
from p300flow.server.errors import RunError
from p300flow.server.frames import Chunk, Description
from p300flow.trials.frames import Epoch, Score
from processes import is_gone, wait_until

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


# Passes frames on, but spoils the fifth of a type in each of its first lives.
SPOILER = f"""{PROGRAM}
from pathlib import Path
kind, change, n_lives = sys.argv[1], eval(sys.argv[2]), int(sys.argv[3])
life = len(list(Path().glob("life-*")))
Path(f"life-{{life}}").touch()
frames, count = [change] * (kind == "first" and life < n_lives), 0
while frame := ask(frames)["frame"]:
    count += frame["type"] == kind
    frames = [frame | change if frame["type"] == kind and count == 5 and life < n_lives else frame]
"""
ONE_VALUE = {"data": {"dtype": "<f8", "shape": [1, 1], "data": bytes(8)}}


@pytest.mark.parametrize(
    ("carried", "kind", "change"),
    [("signal", "Chunk", {"start": "one"}), ("signal", "first", {"type": "Nothing"}), ("epochs", "Epoch", ONE_VALUE)],
)
def test_one_bad_frame_costs_nothing(cli, tmp_path, model_for, carried, kind, change):
    model_file = model_for(carried)
    own = command(SPOILER, kind, repr(change), "1", takes=carried, gives=carried)
    run = cli("run", simulated_graph(tmp_path, {"own": own}, [PLACES[carried]], text="HI"), "--model", model_file)
    assert (run.status, run.out, run.err.count("restarting")) == (0, "HI\n", 1), run.err
    assert "[own] error: restarting" in run.err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("nodes", "cause"),
    [
        ({"own": command(SPOILER, "Chunk", repr(ONE_VALUE), "6")}, "a chunk has 1 channels, and its description 8"),
        ({"eeg": command(SPOILER, "first", "{}", "6", type="command_source")}, "sent what is not a frame"),
    ],
    ids=["command", "source"],
)
def test_six_bad_frames_in_a_row_end_the_run(cli, tmp_path, nodes, cause):
    sound = {"eeg": {"type": "simulator"}, "own": {"type": "decimator", "factor": 2}}
    run = cli("run", write_graph(tmp_path, nodes=sound | nodes, edges=["eeg.signal -> own"]))
    assert run.status == 1, run.err
    assert f"node {next(iter(nodes))!r} failed 6 times in a row" in run.err_lines[-1]
    assert cause in run.err_lines[-1]


@pytest.mark.parametrize(
    ("frames", "cause"),
    [
        ([Chunk(0, np.zeros((1, 1)))], "before any description"),
        ([Description(100, ("Cz",)), Chunk(0, np.zeros((1, 2)))], "2 channels"),
        ([Score(0, (1,), 1.0, bias=np.nan)], "bias"),
        ([Score(0, (1,), 1.0, delayed=np.zeros((2, 2)))], "delayed"),
    ],
)
def test_other_nonsense_is_named(frames, cause):
    with pytest.raises(RunError, match=cause):
        list(map(OutputCheck("own").passed, frames))


def test_an_epoch_that_is_not_numbers_is_rejected_as_the_epocher_would():
    epoch = OutputCheck("own").passed(Epoch(0, (1,), np.full((3, 2), np.nan)))
    assert (epoch.data, epoch.problem) == (None, "the signal is not numbers")


# One child ignores SIGTERM. On Linux, `timeout` puts another in a process group of its own.
WRAPPER = f"""
(trap '' TERM; exec sleep 300) &
{"timeout 300 sleep 300 &" if sys.platform == "linux" else ""}
"$@"
exit $?
"""


@pytest.mark.posix
@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "victims"),
    [((), ("sh", "node")), ((), ("launcher",)), (("--inline",), ()), (("--inline",), ("launcher",))],
    ids=["restarts and a normal end", "a killed launcher", "inline", "inline and killed"],
)
def test_what_a_command_has_started_ends_with_it(start, tmp_path, options, victims):
    program = [sys.executable, "-c", f"print('begun', flush=True){DESCRIBER}"]
    nodes = {
        "eeg": {"type": "simulator", "speed": 1},
        "own": {"type": "command", "command": ["sh", "-c", WRAPPER, "wrapper", *program]},
    }
    run = start("run", write_graph(tmp_path, nodes=nodes, edges=["eeg.signal -> own"]), *options)
    for life, victim in enumerate(victims if "launcher" in victims else (*victims, None), 1):
        run.wait_for_log("begun", life)
        node = run.family()[0] if options else run.nodes()["own"]
        started = node.children(recursive=True)
        try:
            (shell,) = (process for process in node.children() if "wrapper" in process.cmdline())
            {"sh": shell.kill, "node": node.kill, "launcher": run.process.kill, None: run.process.terminate}[victim]()
            wait_until(lambda started=started: all(map(is_gone, started)), timeout=15)
        finally:
            for process in started:
                with suppress(psutil.Error):
                    process.kill()
    assert run.finish().status == (-9 if "launcher" in victims else 0), run.err
