"""The page shows the graph that is running, in a real browser."""

import json
import string
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace
from operator_page import LAPTOP, PHONE, Page

import p300flow
from helpers import get, simulated_graph, then_rest, write_graph
from live import save
from p300flow.trials.layout import parse_layout

pytestmark = pytest.mark.slow

CHANNELS = ("Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8")
SPELLER_PANELS = ["speller", "signal", "model", "graph", "settings"]
ONLY_EEG = {"signal_type": "EEG", "markers": None, "replies": None}
BOTH_WAYS = pytest.mark.parametrize("way", [(), ("--inline",)], ids=["processes", "inline"])


@pytest.fixture
def page(browser, port, tmp_path):
    return Page(browser, port, tmp_path)


@pytest.fixture
def run(start, port, tmp_path):
    """Starts a run with the page. Commands that are given the same `env` find no other test's run."""
    env = {"TMPDIR": str(tmp_path), "PYTHONPATH": str(Path(__file__).parent)}

    def run(*arguments):
        return start("run", *arguments, "--monitor", port, env=env)

    run.command = lambda *arguments: start(*arguments, env=env).finish()
    return run


def power_at(frequency, view):
    """In the first trace, in microvolts squared."""
    values = np.array(view["traces"][0]["values"], dtype=float) * view["trace_scale"]
    turns = np.exp(2j * np.pi * frequency * np.arange(len(values)) / view["trace_rate"])
    return 2 * np.abs(np.mean(values * turns)) ** 2


@BOTH_WAYS
def test_a_filter_has_no_speller_and_shows_any_nodes_traces(page, run, send, word, way):
    page.open(run("filter", *way))
    page.sees("#problem.bad", "No EEG is coming in")
    assert page.panels() == ["signal", "graph", "settings"]
    assert not page.state()["calibrating"]
    recording = then_rest(word, seconds=300)
    hum = 40 * np.sin(2 * np.pi * 50 * np.arange(len(recording.signal)) / 256)
    send(replace(recording, signal=recording.signal + hum[:, None]), **ONLY_EEG, unit="uV", speed=10)
    page.draws("", CHANNELS)
    page.sees("#problem.good", "All is well")
    page.sees("[data-setting='notch.frequency']", "50")

    def whole(output):
        view = page.state(f"output={output}")["picked"]["view"]
        return view and len(view["traces"][0]["values"]) > 800 and view

    page.choose("output", "eeg.signal")
    page.draws("eeg.signal", CHANNELS)
    # The sine has 800, of which thinning keeps the extremes.
    assert power_at(50, page.until(lambda: whole("eeg.signal"))) > 400
    page.click("[data-node=notch] button")
    page.draws("notch.out", CHANNELS)
    assert power_at(50, page.until(lambda: whole("notch.out"))) < 4
    page.hides_nothing()
    page.photograph("no-speller")
    assert "etter" not in page.each("body", "e.innerText")[0]


def test_epochs_scores_slow_signals_and_no_channels_can_be_picked(page, run, tmp_path, model_file):
    nodes, edges = {"power": {"type": "page_nodes:Power"}}, ["eeg.signal -> power"]
    page.open(run(simulated_graph(tmp_path, nodes, edges, speed=10, loops=99), "--model", model_file))
    page.sees("#text", "H")
    assert page.panels() == SPELLER_PANELS
    page.hides_nothing()
    page.photograph("laptop")
    page.resize(*PHONE)
    page.hides_nothing()
    page.photograph("phone")
    page.resize(*LAPTOP)
    for output, names, fact in (
        ("epochs.out", CHANNELS, "The latest epoch: 8 channels"),
        ("score.out", ["score"], "A dot for each flash"),
        ("power.out", ["Oz alpha", "Pz alpha"], "2 channels at 2 Hz"),
    ):
        page.choose("output", output)
        page.draws(output, names)
        page.sees("#signal-facts", fact)
        page.photograph(output)
    assert [trace["latest"] for trace in page.state("output=power.out")["picked"]["view"]["traces"]] == [200, None]

    page.run.nodes()["power"].kill()
    page.run.wait_for_log("[power] running again")
    before = page.state("output=power.out")["picked"]["view"]["now"]
    page.until(lambda: page.state("output=power.out")["picked"]["view"]["now"] > before + 2)
    page.choose("output", "power.spare")
    page.sees("#no-traces", "This output has no channels")
    assert "no output vote.out" in page.state("output=vote.out&first=x&count=-1")["picked"]["problem"]


def test_an_oddball_has_a_model_and_averages_but_no_speller(page, run, send, word, model_file):
    page.open(run("oddball-lsl", "--model", model_file, "--set=eeg.signal=openvibeSignal"))
    eyes = np.full((len(word.signal), 1), 75.0)
    recording = replace(word, signal=np.hstack((word.signal, eyes)), channels=(*CHANNELS, "VEOG"))
    markers = [(flash.onset, 1 + (trial.target in flash.cells)) for trial in word.trials() for flash in trial.flashes]
    page.choose("output", "score.out")
    send(then_rest(recording), markers, replies=None, unit="uV", speed=25)
    page.until(lambda: page.each("#averages", "e.dataset.flashes") == ["60,300"])
    assert page.panels() == ["signal", "model", "graph", "settings"]
    page.draws("score.out", ["score"])
    page.photograph("oddball")
    page.choose("output", "eeg.aux")
    page.draws("eeg.aux", ["VEOG"])
    assert page.state("output=eeg.aux")["picked"]["view"]["traces"][0]["latest"] == 75


def test_a_node_on_another_host_says_where_it_is(page, run, model_file, free_ports):
    hosts = [f"--set=hosts.{name}.port={free_ports()}" for name in ("decoder", "acquisition")]
    page.open(run("two-hosts", "--model", model_file, "--insecure", "--host", "acquisition", *hosts))
    page.sees("[data-node=filter]", "decoderelsewhere")
    page.click("[data-node=filter] button")
    page.sees("#no-traces", "node 'filter' runs on the host 'decoder'")


@BOTH_WAYS
def test_it_says_how_each_run_ended_and_follows_the_next(page, run, tmp_path, model_file, way):
    nodes = {"eeg": {"type": "simulator", "speed": 2, "loops": 99}, "frail": {"type": "page_nodes:FailsOnCue"}}
    plain = write_graph(tmp_path, "plain.json", nodes=nodes, edges=["eeg.signal -> frail"])
    page.open(run(plain, *way))
    page.sees("#run", "plain.json")
    page.choose("output", "frail.out")
    page.draws("frail.out", CHANNELS)
    page.run.stop()
    page.sees("#problem.ended", "The run was stopped. This page will follow the next run.")

    page.follow(run(simulated_graph(tmp_path, text="HI", speed=20), "--model", model_file, *way))
    page.sees("#problem.ended", "The run has finished")
    assert page.run.finish().status == 0
    assert (page.shown("#run"), page.shown("#text"), page.panels()) == ("graph.json", "HI", SPELLER_PANELS)
    page.draws("", CHANNELS)
    page.photograph("ended")

    page.follow(run(plain, *way))
    page.sees("#problem.good", "All is well")
    assert "speller" not in page.panels()
    (tmp_path / "cue").touch()
    page.sees("#problem.bad", "The run has failed: node 'frail' failed")
    page.sees("#problem.bad", "the <b>cue</b> has come")
    assert page.run.finish().status == 1


@pytest.mark.posix
def test_a_killed_command_is_told_from_a_restarted_monitor_and_from_silence(page, run, tmp_path):
    graph = write_graph(tmp_path, nodes={"eeg": {"type": "simulator", "speed": 2, "loops": 99}}, edges=[])
    page.open(run(graph))
    page.sees("#problem.good", "All is well")
    page.run.nodes()["monitor"].kill()
    page.run.wait_for_log("[monitor] running again")
    assert page.state()["ending"] is None
    page.run.process.kill()
    page.sees("#problem.bad", "its command was killed")
    page.run.finish()

    page.follow(run(graph))
    page.sees("#problem.good", "All is well")
    page.run.kill()
    page.sees("#problem.bad", "lost contact")


def test_control_changes_the_settings_the_model_and_the_person(page, run, tmp_path, model, model_file):
    other = p300flow.train(p300flow.simulate("JUMPS_9", sitting=4))
    other.save(tmp_path / "other.model")
    graph = simulated_graph(tmp_path, text="AB", speed=20, loops=999)
    page.open(run(graph, "--model", model_file, "--calibrate", 50))
    page.sees("#model-name", model_file.name)
    assert not page.each(".changed", "e.innerText")

    assert run.command("control", "set", "vote.confidence=0.875").status == 0
    page.sees("[data-setting='vote.confidence'].changed", "confidence 0.875")
    page.sees("#changes", "Changed: vote.confidence is 0.875")
    assert "Changed: vote.confidence is 0.875" in run.command("status").out

    assert run.command("control", "model", "other.model").status == 0
    page.sees("#model-name", "other.model")
    page.sees("#calibration", other.estimate.report())
    page.sees("#text", "AB")
    page.run.nodes()["monitor"].kill()
    page.run.wait_for_log("[monitor] running again")
    assert page.state()["model"] == str(tmp_path / "other.model")
    before = page.until(lambda: (own := page.state()["signal"]["averages"]) and own["counts"][0] > 50 and own)
    page.photograph("controlled")

    assert run.command("control", "new-person").status == 0
    state = page.until(lambda: (own := page.state())["model"] is None and own)
    assert (state["verdict"], state["delay"], state["text"]) == (None, None, "")
    assert (state["signal"]["averages"] or {"counts": [0]})["counts"][0] < 20 < before["counts"][0]
    page.sees("#model-name", "None yet")
    page.sees("#calibration", "Calibrating: 1 of 50")
    assert page.shown("#text") == page.shown("#delay") == ""
    page.sees("[data-setting='vote.confidence'].changed", "0.875")


def test_the_page_and_status_have_one_health_while_the_source_restarts(page, run, send, word, tmp_path):
    page.open(run("filter"))
    send(then_rest(word), **ONLY_EEG, speed=1)
    page.sees("#problem.good", "All is well")
    (status_file,) = tmp_path.glob("p300flow*/*.json")
    source, seen = page.run.nodes()["eeg"], {"page": [], "status": []}

    def note_both():
        for who, told in (("page", page.state()), ("status", json.loads(status_file.read_text()))):
            seen[who] += [told["health"]] * (seen[who][-1:] != [told["health"]])
        return all(len(healths) > 2 and healths[-1]["state"] == "good" for healths in seen.values())

    # Held still, it is found to hang and is restarted, which gives a silence and then a new start.
    note_both()
    source.suspend()
    page.until(note_both, seen)
    assert seen["page"] == seen["status"]
    assert seen["page"][1]["state"] == "bad"
    page.sees("[data-node=eeg] td:last-child", "1")
    page.sees("#problem.good", "All is well")
    # A restarted source can count as well for a moment before it reports that it is looking for its stream.
    page.until(lambda: "Health is good: All is well." in run.command("status").out)


@BOTH_WAYS
def test_a_recordings_faulty_electrodes_are_named(page, run, word, tmp_path, model_file, port, way):
    signal = word.signal.copy()
    signal[:, 1] = 0
    signal[:, 6] += np.random.default_rng(0).normal(scale=300, size=len(signal))
    files = [str(save(replace(word, signal=signal), tmp_path / "faulty.xdf"))] * 2000
    page.open(
        run(write_graph(tmp_path, extends="default", nodes={"eeg": {"files": files}}), "--model", model_file, *way)
    )
    page.sees("#problem.warning", "Cz is flat: check the lead and its plug. Oz is noisy")
    page.sees("#channels .flat", "Cz flat")
    page.sees("#channels .noisy", "Oz noisy")
    page.until(lambda: "Cz is flat" in get(port, "/healthz")[1])
    if not way:
        page.until(lambda: "Cz is flat" in run.command("status").out)
    page.run.stop()
    page.sees("#problem.ended", "At its end: ")
    assert "Cz is flat" in page.shown("#problem")


def test_64_channels_and_a_large_layout_can_all_be_reached_on_a_laptop_and_a_phone(page, run, send, word, tmp_path):
    names = [f"E{number}" for number in range(1, 65)]
    recording = then_rest(word, seconds=200)
    signal = np.tile(recording.signal, 8) + np.random.default_rng(0).normal(size=(len(recording.signal), 64))
    signal[:, 49] = 0
    symbols = [*(a + b for a in string.ascii_uppercase[:12] for b in string.ascii_lowercase[:16])]
    symbols[-1] = "BACKSPACE"
    rows = parse_layout([symbols[first : first + 16] for first in range(0, 192, 16)]).as_rows()
    markers = [(1.0, json.dumps({"event": "trial_start", "layout": rows, "target": 191}))]
    page.open(run("json-lsl", "--set=eeg.signal=openvibeSignal", "--set=eeg.markers=openvibeMarkers"))
    send(replace(recording, signal=signal, channels=names), markers, marker_format="string", replies=None, speed=3)
    page.sees("#grid .target", "BACKSPACE")
    page.sees("#channels .flat", "E50 flat")
    assert page.each("#grid div", "e.textContent") == symbols
    assert len(page.each("#channels button", "1")) == 64
    page.draws("", names[:16])
    page.hides_nothing()
    page.photograph("large")
    page.click("#channels .flat")
    page.draws("", names[48:])
    page.choose("range", "all")
    page.draws("", names)
    page.photograph("64-channels")

    page.resize(*PHONE)
    page.choose("range", "16")
    page.draws("", names[16:32])
    page.hides_nothing(scrolling_sideways=["grid"])
    is_in_view = "(e.scrollIntoView({block: 'center'}), (box => document.elementFromPoint(box.right - 3, box.top + 9))"
    assert page.each("#grid .target", f"{is_in_view}(e.getBoundingClientRect()) === e)") == [True]
    page.photograph("large-phone")


def test_the_text_is_the_editors_when_the_person_corrects_a_word(page, run, send, model_file, tmp_path):
    """The person chooses X, deletes the word, and takes an offered word. Then their front end undoes that."""
    layout = ["A,B,C,D,E,F", "G,H,I,J,K,L", "M,N,O,P,Q,R", "S,T,U,V,W,X", "Y,Z,1,2,3,4", "5,6,HELP,UNDO,DELETE_WORD,_"]
    recording, markers = p300flow.simulate("I_X9H7", sitting=1), []
    for trial in recording.trials():
        markers.append((trial.flashes[0].onset, {"event": "trial_start", "layout": layout, "words": [32]}))
        markers += [(flash.onset, {"event": "flash", "symbols": flash.cells}) for flash in trial.flashes]
        markers.append((trial.flashes[-1].onset + 0.2, {"event": "trial_end"}))
    streams = ("--set=eeg.signal=openvibeSignal", "--set=eeg.markers=openvibeMarkers")
    page.open(run("json-lsl", "--model", model_file, "--json", *streams))
    markers.append((recording.duration + 40, {"event": "suggest", "text": "I <i>H"}))
    texts = [(onset, json.dumps(marker)) for onset, marker in markers]
    send(then_rest(recording), texts, marker_format="string", replies=None, speed=20)
    seen = []
    page.until(lambda: seen.append(page.shown("#text")) or seen[-1] == "I <i>H", seen)
    assert [own["symbol"] for own in page.run.decisions] == ["I", "_", "X", "DELETE_WORD", "H", "HELP"]
    changes = [text for text, before in zip(seen, ["", *seen], strict=False) if text != before]
    assert changes == ["I", "I ", "I X", "I ", "I H", "I HELP ", "I <i>H"]
