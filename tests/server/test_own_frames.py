"""Graphs that are no speller, with frames of a lab's own."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

import p300flow
from helpers import assert_refused, kill_and_await, write_graph
from p300flow.server.launcher.status import running_graphs
from processes import wait_until

EXAMPLES = Path(__file__).parents[2] / "examples"
FOLDERS = [str(EXAMPLES), str(Path(__file__).parent)]


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    """The lab's modules can be found, and no other test's run can."""
    monkeypatch.setenv("PYTHONPATH", ";".join(FOLDERS) if sys.platform == "win32" else ":".join(FOLDERS))
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr("tempfile.tempdir", None)
    monkeypatch.chdir(tmp_path)


def graph_with(tmp_path, *, seconds=5, speed=1000, hosts=None, **types):
    nodes = {name: {"type": f"lab_frames:{kind}"} for name, kind in {"eyes": "Eyes", **types}.items()}
    nodes["eyes"] |= {"seconds": seconds, "speed": speed}
    return write_graph(tmp_path, extends=str(EXAMPLES / "blinks.json"), nodes=nodes, hosts=hosts or {})


def rows(path="blinks.csv"):
    return Path(path).read_text().splitlines() if Path(path).exists() else []


def test_the_example_is_short_and_counts_each_blink_with_no_warning(cli):
    assert len((EXAMPLES / "blinks.py").read_text().splitlines()) < 60
    run = cli("run", EXAMPLES / "blinks.json", "--set", "eyes.speed=1000")
    assert (run.status, run.err) == (0, "")
    assert [(int(row.split(",")[0]), int(row.split(",")[1]) // 100) for row in rows()] == [*enumerate(range(20), 1)]


def test_kills_lose_and_repeat_no_frame_and_no_process_loads_the_speller(start, tmp_path):
    graph = graph_with(tmp_path, seconds=100, speed=25, count="Counter", table="Table")
    run = start("run", graph)
    for n_rows, name in ((10, "count"), (30, "filter"), (45, "eyes"), (55, "count")):
        run.wait_for(lambda n_rows=n_rows: len(rows()) >= n_rows)
        kill_and_await(run, name)
    assert {*run.finish().out.splitlines()} == {f"{name} has loaded []" for name in ("Eyes", "Counter", "Table")}
    list(p300flow.run(graph, settings={"eyes.speed": 1e4, "table.path": "calm.csv"}, inline=True))
    assert (rows(), len(rows())) == (rows("calm.csv"), 100)


def test_a_killed_sink_writes_no_frame_twice(start, tmp_path):
    run = start("run", graph_with(tmp_path, seconds=4, speed=2))
    run.wait_for(lambda: len(rows()) >= 2)
    kill_and_await(run, "table")
    assert run.finish().status == 0
    assert [row.split(",")[0] for row in rows()] == ["1", "2", "3", "4"]


def test_they_cross_hosts(start, tmp_path, free_ports):
    graph = graph_with(tmp_path, hosts={name: f"127.0.0.1:{free_ports()}" for name in "ab"})
    runs = [start("run", graph, "--host", host, "--insecure", "--set", "table.host=b") for host in "ab"]
    assert [run.finish().status for run in runs] == [0, 0]
    assert len(rows()) == 5


def test_a_tap_shows_them_and_imports_no_class(start, tmp_path):
    start("run", graph_with(tmp_path, seconds=10_000, speed=50))
    wait_until(running_graphs)
    script = "import p300flow, sys; frames = p300flow.tap('count'); next(frames); blink = next(frames);"
    script += "print(type(blink).__name__, blink.sizes.shape, 'blinks' in sys.modules)"
    stranger, command = start("-c", script, program=[sys.executable]), start("tap", "count")
    from blinks import Blink

    assert isinstance(next(frame for frame in p300flow.tap("count") if hasattr(frame, "sizes")).sizes, np.ndarray)
    assert any(isinstance(frame, Blink) for frame in p300flow.tap("count"))
    assert stranger.finish().out == "Blink (2,) False\n"
    command.wait_for_lines(2)
    line = json.loads(command.out_lines[1])
    assert (line["type"], len(line["sizes"])) == ("Blink", 2)


@pytest.mark.parametrize("mode", [[], ["--inline"]])
@pytest.mark.parametrize(
    ("node", "what"),
    [("Undeclared", "Wink frames dropped"), ("Mistyped", "frames dropped for the unknown output 'uot'")],
)
def test_a_frame_that_no_port_carries_is_counted_with_one_warning(cli, tmp_path, node, what, mode):
    run = cli("run", graph_with(tmp_path, count=node), *mode)
    assert (run.status, run.err.count("warning"), f"[count] {what}: 5" in run.err) == (0, 1, True), run.err


def test_an_input_takes_subclasses_of_its_frame(cli, tmp_path):
    assert cli("run", graph_with(tmp_path, count="Winker")).status == 0
    assert len(rows()) == 5


def test_a_frame_that_has_a_word_stands_for_it(tmp_path):
    assert "--signal--> count\ncount" in p300flow.check(graph_with(tmp_path, filter="ByClass"))


@pytest.mark.parametrize(
    ("types", "cause"),
    [
        ({"table": "OnlyWinks"}, "node 'table': its input 'in' takes Wink and Note, but count.out gives Blink"),
        ({"count": "ByClass"}, "takes Blink, but count.out gives signal"),
        ({"filter": "Winker"}, "takes signal, but filter.out gives Wink"),
        ({"count": "Unsendable"}, "the field Odd.makers holds a Generator, which cannot be sent"),
        ({"count": "NoFrame"}, "subclasses of Frame, not <class 'dict'>"),
    ],
)
def test_check_refuses_ports_that_do_not_fit(cli, tmp_path, types, cause):
    assert_refused(cli("check", graph_with(tmp_path, **types)), cause)


def test_what_a_node_remembers_outlasts_it(cli, tmp_path):
    first, second = cli("run", graph_with(tmp_path, filter="Dice")).out.splitlines()[:2]
    assert (first, len(first)) == (second, 16)


def test_a_setting_changes_between_two_chunks_and_in_the_same_place_after_kills(start, cli, tmp_path):
    run = start("run", graph_with(tmp_path, seconds=10_000, speed=20))
    run.wait_for(rows)
    assert_refused(cli("control", "new-person"), "cannot calibrate")
    assert cli("control", "set", "count.threshold=1000").status == 0
    assert cli("control", "set", "count.threshold=150").status == 0
    for name in ("eyes", "count"):
        kill_and_await(run, name)
    # A blink that must reach 150 is found later than one that must reach 100.
    run.wait_for(lambda: len(rows()) > 20 and all(int(row.split(",")[2]) >= 150 for row in rows()[-15:]))
    run.stop()
    numbers, starts, sizes = np.loadtxt("blinks.csv", delimiter=",").T
    assert (numbers.tolist(), np.diff(starts).min() > 50) == (list(range(1, len(numbers) + 1)), True)
    assert sizes[0] < 150
