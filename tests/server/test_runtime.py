import os
import signal
import sys
from functools import cache
from pathlib import Path

import psutil
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import p300flow
from helpers import assert_refused, simulated_graph, write_graph
from p300flow.decoding.ends import with_source
from p300flow.decoding.running.launch import launch
from p300flow.server.graph.graph_file import load_graph
from p300flow.server.graph.registry import NodeSpec
from p300flow.trials.frames import Decision, Score
from processes import is_gone, wait_until


@cache
def words():
    return [p300flow.simulate(text, repetitions=3, sitting=sitting) for sitting, text in enumerate(("NO", "W"), 1)]


def play(model, chunk, inline):
    source = NodeSpec("p300flow.io.sources.file:RecordingSource", {"recordings": words(), "chunk": chunk})
    frames = list(launch(with_source(model.graph, source, scores=True), model, inline=inline))
    decisions = [(own.trial, own.symbol, own.flashes) for own in frames if isinstance(own, Decision)]
    return decisions, [own.value for own in frames if isinstance(own, Score)]


@settings(max_examples=6)
@given(chunk=st.integers(2, 3000))
@example(chunk=1)
def test_processes_and_inline_agree_for_any_chunking(model, chunk):
    expected_decisions, expected_scores = play(model, 256, inline=True)
    assert (len(expected_decisions), len(expected_scores)) == (3, 108)
    for inline in (False, True):
        decisions, scores = play(model, chunk, inline)
        assert decisions == expected_decisions
        assert scores == pytest.approx(expected_scores, rel=0, abs=1e-9)


def test_demo(cli):
    demo = cli("demo")
    assert (demo.status, demo.out) == (0, "HELLO_WORLD\n")


@pytest.fixture
def endless(start, tmp_path, model_file):
    command = start("run", simulated_graph(tmp_path, loops=100_000, speed=30), "--model", model_file, "--json")
    command.wait_for_lines(1)
    return command


@pytest.mark.posix
def test_each_node_is_a_process_that_shows_its_name_and_type_and_cannot_be_reached_from_outside(endless):
    expected = {name: spec.type for name, spec in load_graph("default").specs.items()} | {"eeg": "simulator"}
    nodes = endless.nodes()
    assert {name: process.cmdline()[-1] for name, process in nodes.items()} == expected
    assert not [own for process in nodes.values() for own in process.net_connections("inet")]
    assert all(process.net_connections("unix") for process in nodes.values())


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.posix
def test_a_signal_drains_the_graph_and_leaves_no_process(endless, number):
    nodes = endless.nodes().values()
    endless.process.send_signal(number)
    assert endless.finish().status == 0
    assert all(map(is_gone, nodes))
    assert "Traceback" not in endless.err
    assert [decision["trial"] for decision in endless.decisions] == list(range(len(endless.decisions)))


def test_nodes_exit_when_their_launcher_is_killed(endless):
    nodes = endless.nodes().values()
    endless.process.kill()
    assert wait_until(lambda: all(map(is_gone, nodes)))


def test_closing_the_python_iterator_leaves_no_process(tmp_path, model):
    before = set(psutil.Process().children())
    decisions = p300flow.run(simulated_graph(tmp_path, loops=100_000), model)
    assert next(decisions).symbol == "H"
    nodes = set(psutil.Process().children()) - before
    decisions.close()
    assert nodes
    assert all(map(is_gone, nodes))


@pytest.mark.parametrize("mode", [[], ["--inline"]])
def test_a_users_own_sink_prints_to_standard_output(cli, tmp_path, model_file, mode):
    graph = simulated_graph(tmp_path, {"mine": {"type": "custom_nodes:Shout"}}, ["vote -> mine"], text="HI")
    run = cli("run", graph, "--model", model_file, *mode)
    assert run.status == 0
    assert run.out.count("<H>") == run.out.count("<I>") == 1


def test_a_users_node_is_found_beside_its_graph_and_trains(cli, tmp_path, calibration):
    folder = tmp_path / "lab"
    folder.mkdir()
    (folder / "lab_nodes.py").write_text("from custom_nodes import Gain\n")
    nodes = {"gain": {"type": "lab_nodes:Gain", "factor": -2}}
    graph = simulated_graph(folder, nodes, ["eeg.signal -> gain -> filter"], text="HI")
    p300flow.train(calibration, graph=graph).save(tmp_path / "own.model")
    assert cli("run", graph, "--model", "own.model").out == "HI\n"


@pytest.mark.parametrize("mode", [[], ["--inline"]])
def test_a_node_that_keeps_failing_ends_the_run(cli, tmp_path, mode):
    nodes = {"filter": {"type": "custom_nodes:Broken"}, "eeg": {"type": "simulator"}}
    edges = ["eeg.signal -> filter -> epochs.signal", "eeg.events -> epochs.events", "epochs -> out"]
    nodes |= {"epochs": {"type": "epocher"}, "out": {"type": "custom_nodes:Discard"}}
    run = cli("run", write_graph(tmp_path, nodes=nodes, edges=edges), *mode)
    assert run.status == 1
    assert "node 'filter' failed" in run.err
    assert "ZeroDivisionError: out of order" in run.err


def test_a_recording_graph_needs_a_model_and_files(cli, model_file):
    assert_refused(cli("run", "default"), "needs a model")
    assert_refused(cli("run", "default", "--model", model_file), "no files")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the batch policy")
def test_only_zeromqs_threads_run_as_batch_work(start, tmp_path, model_file):
    run = start("run", simulated_graph(tmp_path, speed=20, loops=1000), "--model", model_file, "--json")
    run.wait_for_lines(1)
    threads = psutil.Process(run.nodes()["filter"].pid).threads()
    is_zeromq = [Path(f"/proc/{thread.id}/comm").read_text().startswith("ZMQ") for thread in threads]
    assert any(is_zeromq)
    assert [os.sched_getscheduler(thread.id) == os.SCHED_BATCH for thread in threads] == is_zeromq
