import json
import os
import signal

import psutil
import pytest

import p300flow
from helpers import kill_and_await, simulated_graph, text_of, write_graph
from live import replied_cells
from people import PEOPLE
from processes import P300FLOW, wait_until

SIX_TYPES = ("bandpass", "decimator", "epocher", "xdawn", "blda", "voter")


@pytest.mark.slow
def test_killing_each_processing_node_changes_no_letter(start, send, data, tmp_path):
    nodes = {"other": {"type": "blda"}, "both": {"type": "combiner"}}
    edges = ["score -> both.first", "spatial -> other -> both.second", "both -> vote"]
    graph = write_graph(tmp_path, extends="openvibe-lsl", nodes=nodes, edges=edges)
    p300flow.train(PEOPLE["bci2000"].calibration, graph=graph).save(tmp_path / "two.model")
    (recording,) = p300flow.read(PEOPLE["bci2000"].test[0])
    run, sender = start("run", graph, "--model", "two.model", "--json"), send(recording, speed=8)
    sender.wait_for_lines(2)
    victims = {name: process.cmdline()[-1] for name, process in run.nodes().items() if name not in ("eeg", "out")}
    assert set(victims.values()) >= set(SIX_TYPES)
    for name in victims:
        kill_and_await(run, name)
        assert (
            f"[{name}] error: restarting, because it {'was killed by signal 9' if os.name == 'posix' else 'exited'}"
            in run.err
        )
    sender.wait_for_lines(8)
    assert run.stop().status == 0
    assert [(own["trial"], own["index"], own["flashes"]) for own in run.decisions] == [
        (trial, own.target, 180) for trial, own in enumerate(recording.trials())
    ]
    assert replied_cells(sender) == [own["index"] for own in run.decisions]


@pytest.mark.posix
@pytest.mark.slow
def test_kills_and_freezes_anywhere_leave_the_output_as_it_was(start, tmp_path, model, model_file):
    expected = text_of(p300flow.run(simulated_graph(tmp_path, loops=8), model, inline=True))
    run = start("run", simulated_graph(tmp_path, loops=8, speed=60), "--model", model_file, "--json")
    run.wait_for_lines(2)
    kill_and_await(run, "out")
    nodes = run.nodes()
    for name in ("slow", "epochs", "vote"):
        nodes[name].kill()
    run.wait_for_lines(8)
    kill_and_await(run, "spatial", signal.SIGSTOP)
    assert "[spatial] error: restarting, because it hung for 3 s" in run.err
    kill_and_await(run, "eeg")
    assert run.finish().status == 0
    assert run.text == expected
    assert [decision["trial"] for decision in run.decisions] == list(range(40))


@pytest.mark.slow
def test_a_killed_live_source_costs_only_its_trial(speller, send, word):
    run, sender = speller(), send(word, end=35)
    sender.wait_for_log("finished")
    run.wait_for_lines(1)
    kill_and_await(run, "eeg")
    sender.kill()
    send(word)
    run.wait_for_lines(5)
    assert run.text == "Y-YES"


@pytest.mark.slow
def test_a_killed_sink_sends_no_letter_twice(speller, send, word):
    run, sender = speller(), send(word, speed=6)
    sender.wait_for_lines(2)
    kill_and_await(run, "out")
    sender.wait_for_lines(6)
    assert run.stop().text == "YES"
    assert replied_cells(sender) == [24, 4, 18]


def test_a_sink_that_dies_in_the_act_neither_repeats_nor_skips_a_letter(cli, tmp_path, model_file):
    graph = simulated_graph(tmp_path, {"out": {"type": "custom_nodes:DyingTally"}}, text="HELLO")
    run = cli("run", graph, "--model", model_file)
    assert (run.status, run.out, run.err.count("[out] running again")) == (0, "HELLO\n", 2)
    assert (tmp_path / "letters.txt").read_text() == "1H 2E 3L 3L 3O "


@pytest.mark.slow
def test_a_killed_learner_and_recorder_go_on_where_they_were(start, send, tmp_path):
    recording = p300flow.simulate("QUICK5OXYES")
    run = start("run", "openvibe-lsl", "--json", "--calibrate", 8, "--record", "all.xdf")
    send(recording, speed=20)
    for letters, name in ((3, "learn"), (5, "record"), (9, "score")):
        run.wait_for_lines(letters)
        kill_and_await(run, name)
    run.wait_for_lines(11)
    assert run.stop().text == "--------YES"
    (recorded,) = p300flow.read(tmp_path / "all.xdf")
    assert [len(trial.flashes) for trial in recorded.trials()] == [120] * 11
    assert recorded.signal.tolist() == recording.signal[: len(recorded.signal)].astype("float32").tolist()


@pytest.mark.parametrize("observer", [{"type": "custom_nodes:StuckObserver"}, {"type": "custom_nodes:FailingObserver"}])
@pytest.mark.slow
def test_a_bad_observer_holds_up_no_decision(start, tmp_path, model_file, observer):
    source = {"type": "custom_nodes:LiveSimulator", "sitting": 1, "loops": 100_000, "speed": 200}
    graph = simulated_graph(tmp_path, {"eeg": source, "watch": observer}, ["eeg.signal -> watch"])
    run = start("run", graph, "--model", model_file, "--json")
    run.wait_for_log("watch.in does not keep up")
    run.wait_for_lines(len(run.out_lines) + 3)
    assert run.stop().status == 0
    assert "frames shed on the way to watch.in: " in run.err
    assert "-" not in run.text[:-1]


@pytest.mark.posix
def test_a_full_disk_holds_up_no_decision(start, tmp_path, model_file):
    limit_file_size = ("prlimit", "--fsize=200000", *P300FLOW)
    options = ("--model", model_file, "--record", "full.xdf")
    run = start("run", simulated_graph(tmp_path, text="HI"), *options, program=limit_file_size).finish()
    assert (run.status, run.out) == (0, "HI\n")
    assert "cannot record to full.xdf" in run.err
    assert "frames not recorded: " in run.err
    assert 5 < p300flow.read(tmp_path / "full.xdf")[0].duration < 12


@pytest.mark.slow
def test_a_slow_node_makes_a_live_source_shed_and_not_grow(start, tmp_path):
    nodes = {
        "eeg": {"type": "custom_nodes:Flood"},
        "slow": {"type": "custom_nodes:Slow", "seconds": 0.02},
        "out": {"type": "custom_nodes:Discard"},
    }
    edges = ["eeg -> slow -> out"]
    run = start("run", write_graph(tmp_path, nodes=nodes, edges=edges), env={"TMPDIR": str(tmp_path)})

    def shed():
        files = list(tmp_path.glob("p300flow-*/*.json"))
        counts = json.loads(files[0].read_text())["nodes"][0]["counts"] if files else {}
        return counts.get("frames shed on the way to slow.in", 0)

    def memory():
        return sum(process.memory_info().rss for process in run.nodes().values())

    run.wait_for(lambda: shed() > 500)
    before, already = memory(), shed()
    # Each frame is 64 KiB, so this is 128 MiB.
    run.wait_for(lambda: shed() > already + 2000)
    assert memory() < before + (32 << 20)
    run.wait_for_log("gap: frames from node 'eeg' were lost")


@pytest.mark.slow
def test_status_and_json_logs(start, send, word, model_file, tmp_path):
    private = {"env": {"TMPDIR": str(tmp_path)}}

    def status(*options):
        return start("status", *options, **private).finish()

    assert "no graph is running" in status().err
    run = start("run", "openvibe-lsl", "--model", model_file, "--log-format", "json", **private)
    wait_until(lambda: "no EEG is coming in" in status().out)
    assert status("--check").status == 1
    sender = send(word, speed=1)
    run.nodes()["filter"].kill()
    wait_until(lambda: status("--check").status == 0)

    def flowing_filter():
        node = next(own for own in status("--json").decisions[0]["nodes"] if own["name"] == "filter")
        return node if node["frames_per_second"] else None

    node = wait_until(flowing_filter)
    assert (node["state"], node["restarts"], node["gaps"]) == ("running", 1, 0)
    assert node["delay_ms"] > 0
    assert psutil.Process(node["pid"]).cmdline()[-1] == "bandpass"
    sender.kill()
    wait_until(lambda: status("--check").status == 1)
    logs = [json.loads(line) for line in run.stop().err_lines]
    assert ("filter", "error") in [(own["node"], own["level"]) for own in logs]
    assert status().status == 1
