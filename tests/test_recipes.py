"""docs/recipes.md, run as it is written, with real processes and pylsl. The person is simulated."""

import json
import os
import re
import shlex
import shutil
import signal
import sys
from pathlib import Path
from random import Random

import msgpack
import numpy as np
import pytest
import zmq
from msgspec.structs import replace
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from scipy import signal as dsp
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import p300flow
from helpers import assert_refused, get, kill_and_await, simulated_graph, then_rest
from p300flow.decoding.training.calibration import cut_epochs
from p300flow.io.lsl.library import load_pylsl
from p300flow.io.lsl.replay import timed_markers
from p300flow.server.graph.graph_file import load_graph
from p300flow.server.launcher.requests import Request, ask, find_run
from p300flow.trials.markers.lookup import find_dialect
from processes import P300FLOW, wait_until

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[1]
JSON_STREAMS = {"markers": "p300flowMarkers", "marker_format": "string", "signal_type": "EEG"}


def recipe(heading, language):
    pages = "\n".join((ROOT / "docs" / name).read_text("utf-8") for name in ("recipes.md", "classifiers.md"))
    section = pages.split(f"## {heading}")[1].split("\n## ")[0]
    return re.findall(rf"```{language}\n(.*?)```", section, re.DOTALL)


def commands(heading):
    return [shlex.split(line)[1:] for block in recipe(heading, "sh") for line in block.splitlines()]


@pytest.fixture(autouse=True)
def alone(tmp_path, monkeypatch):
    """No other test's run is in sight."""
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr("tempfile.tempdir", None)


@pytest.fixture
def graph_of(tmp_path):
    def graph_of(heading):
        (path := tmp_path / "recipe.json").write_text(
            recipe(heading, "json")[0].replace('"python"', json.dumps(sys.executable))
        )
        return path

    return graph_of


@pytest.fixture
def play(send):
    def play(recording, train_after=0, **options):
        return send(
            recording, list(timed_markers([recording], find_dialect("json"), train_after)), **JSON_STREAMS | options
        )

    return play


def unlabelled(recording):
    return recording.with_targets([None] * len(recording.trials()))


def inlet_of(name):
    pylsl = load_pylsl()
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name, timeout=60)[0], max_buflen=1000)
    inlet.open_stream()
    return inlet


@pytest.mark.parametrize("heading", ["Add a notch", "A node in another", "Let nodes share"])
def test_a_graph_spells_through_lost_samples(start, play, graph_of, calibration, word, heading, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=shutil.ignore_patterns("node_modules"))
    monkeypatch.chdir(tmp_path)
    p300flow.train(calibration, graph=graph_of(heading)).save("a.model")
    run, torn = start("run", graph_of(heading), "--model", "a.model", "--json"), word.signal.copy()
    torn[900:904] = np.nan
    play(replace(word, signal=torn))
    run.wait_for_lines(3)
    assert run.stop().text == "YES"


def test_a_pipeline_gives_pyriemanns_own_scores_live(start, play, graph_of, tmp_path):
    calibration, word = p300flow.simulate("QUICK5"), p300flow.simulate("YES", repetitions=15, sitting=1)
    word = replace(word, signal=word.signal.astype(np.float32))
    p300flow.train(calibration, graph=(path := graph_of("A pipeline of"))).save(tmp_path / "a.model")
    (tmp_path / "live.json").write_text(
        json.dumps(
            {
                "version": 1,
                "extends": path.name,
                "nodes": {"s": {"type": "lsl_sink", "name": "scores"}},
                "edges": ["score -> s"],
            }
        )
    )
    run, inlet, live = start("run", "live.json", "--model", "a.model", "--json"), inlet_of("scores"), []
    play(word, speed=8)
    wait_until(lambda: live.extend(inlet.pull_chunk()[0]) or len(live) == 3 * 180)
    assert run.stop().text == "YES"

    fitting, labelled, *_ = cut_epochs(load_graph(path), [calibration], test=[word])
    fitting.fit_unsupervised(labelled)
    known, new = (fitting.examples_at("score", trials) for trials in (labelled, [6, 7, 8]))
    own = make_pipeline(XdawnCovariances(4, estimator="lwf"), TangentSpace(), LogisticRegression(max_iter=1000))
    expected = own.fit(known.values.transpose(0, 2, 1), known.is_target).decision_function(
        new.values.transpose(0, 2, 1)
    )
    np.testing.assert_allclose(np.ravel(live), expected, atol=1e-3)


def test_a_filter_publishes_scipys_samples_at_the_sources_times_and_is_healthy(start, cli):
    pylsl, rate, names = load_pylsl(), 250, ["Fz", "Cz", "Pz"]
    info = pylsl.StreamInfo("amplifier", "EEG", 3, rate, "double64", "")
    info.set_channel_labels(names)
    info.set_channel_units("microvolts")
    outlet, run = pylsl.StreamOutlet(info), start(*commands("Filter a stream")[0])
    samples = np.random.default_rng(0).normal(size=(30 * rate, 3)) * (np.arange(30 * rate) > 0)[:, None]
    # This amplifier's clock is slow by 0.1%, which comes to seven samples.
    stamps = pylsl.local_clock() + np.arange(len(samples)) / rate * 1.001
    assert outlet.wait_for_consumers(60)
    position, inlet, values, times = 0, None, [], []

    def goes_on():
        nonlocal position, inlet
        outlet.push_chunk(samples[position : position + 5], stamps[position : position + 5].tolist())
        position += 5
        if inlet:
            more, when = inlet.pull_chunk()
            values.extend(more), times.extend(when)
        elif found := resolver.results():
            (inlet := pylsl.StreamInlet(found[0])).open_stream()
        return position == len(samples)

    resolver = pylsl.ContinuousResolver(prop="name", value="p300flowFiltered")
    wait_until(goes_on)
    assert ("health is good" in run.err, "marker stream" in run.err) == (True, False), run.err
    wait_until(
        lambda: (
            (chunk := inlet.pull_chunk(), values.extend(chunk[0]), times.extend(chunk[1]))
            and times[-1] > stamps[-2] + 1e-3
        )
    )
    described = inlet.info()
    assert (described.get_channel_labels(), described.get_channel_units()) == (names, ["microvolts"] * 3)
    notched = dsp.lfilter(*dsp.iirnotch(60, 30, rate), samples, axis=0)
    expected = dsp.sosfilt(
        dsp.butter(4, (1, 40), "bandpass", fs=rate, output="sos"), notched - notched.mean(axis=1, keepdims=True), axis=0
    )
    assert len(values) > len(samples) / 2
    np.testing.assert_allclose(values, expected[-len(values) :], atol=1e-8)
    assert np.abs(times - stamps[-len(times) :]).max() < 1 / rate


def test_scores_have_their_flashes_times_and_a_tap_sees_them(start, play, graph_of, model_file, word, cli):
    run = start("run", graph_of("Publish the"), "--model", model_file, "--json")
    scores, stamps = inlet_of("scores"), []
    wait_until(p300flow.server.launcher.status.running_graphs)
    assert_refused(cli("tap", "scor"), "Did you mean 'score'")
    assert_refused(cli("tap", "out"), "Tap the one before it, 'vote'")
    taps = start(*commands("Look at")[0]), start("-uc", recipe("Look at", "python")[0], program=[sys.executable])
    sender = play(then_rest(word, seconds=120), speed=8)
    flashes = [flash.onset for trial in word.trials() for flash in trial.flashes]
    wait_until(lambda: stamps.extend(scores.pull_chunk()[1]) or len(stamps) == len(flashes))
    assert inlet_of("filtered").info().get_channel_labels() == list(word.channels)
    assert np.abs(np.subtract(stamps, flashes) - float(re.search(r"began at ([\d.]+)", sender.err)[1])).max() < 1 / 256
    assert run.stop().text == "YES"
    lines = taps[0].finish().decisions
    assert (taps[0].status, lines[0]["type"], [line["type"] for line in lines].count("Gap")) == (0, "Description", 0)
    printed = [f"{line['onset']} {line['value']}\n" for line in lines if line["type"] == "Score"]
    assert len(printed) > 240
    assert taps[1].finish().out_lines[-240:] == printed[-240:]


@pytest.mark.posix
def test_a_tap_that_is_not_read_holds_nothing_up_and_says_what_it_missed(start, tmp_path, model_file):
    run = start("run", simulated_graph(tmp_path, loops=1000, speed=100), "--model", model_file, "--json")
    run.wait_for_lines(1)
    tap = start("tap", "eeg.signal")
    tap.wait_for_lines(5)
    tap.process.send_signal(signal.SIGSTOP)
    run.wait_for_lines(len(run.out_lines) + 35)
    tap.process.send_signal(signal.SIGCONT)
    tap.wait_for(lambda: '{"type":"Gap","reason":"the tap has missed frames"' in tap.out)
    assert "restarting" not in run.err


def test_two_decoders_calibrate_and_answer_on_their_own_streams(start, play):
    run, second, heard = start(*commands("Compare two")[0]), inlet_of("p300flowSecond"), []
    whole = p300flow.simulate("QUICK5YES", repetitions=12)
    play(whole.with_targets([trial.target for trial in whole.trials()[:6]] + [None] * 3), 6)
    run.wait_for_lines(18)
    for voter in (None, "vote2"):
        assert [own["symbol"] for own in run.decisions if own.get("voter") == voter][6:] == list("YES")
    wait_until(lambda: heard.extend(json.loads(text) for (text,) in second.pull_chunk()[0]) or len(heard) == 9)
    assert [own["symbol"] for own in heard[6:]] == list("YES")


def test_a_hundred_changes_with_kills_among_them_are_reproduced_from_the_recording(start, play, cli, model, tmp_path):
    model.save(tmp_path / "first.model")
    p300flow.train(p300flow.simulate("FOX5", sitting=7)).save(tmp_path / "second.model")
    launch, *changes = commands("Change a run")
    run, random, text = start(*launch, "--json"), Random(0), "THE_QUICK_BROWN_FOX_JUMPS_OVER_IT"
    sender = play(then_rest(unlabelled(p300flow.simulate(text, repetitions=6, sitting=4))), speed=10)
    run.wait_for_lines(1)
    assert [cli(*change).status for change in changes] == [0, 0]
    victims = ["vote", "epochs", "score", "record", "out", "spatial", "vote", "scale"]
    for number in range(98):
        run.wait_for_lines(2 + number // 4)
        settings = {"vote.confidence": random.uniform(0.8, 0.999), "epochs.delay": random.uniform(-0.02, 0.02)}
        path = tmp_path / random.choice(("first.model", "second.model"))
        ask(find_run("booth"), Request(settings) if number % 3 else Request(action=("model", str(path))))
        if number % 12 == 11:
            kill_and_await(run, victims.pop())
    run.wait_for_lines(len(text))
    sender.wait_for_lines(len(text))
    assert [own["trial"] for own in run.stop().decisions] == list(range(len(text)))
    assert len(sender.out_lines) == len(text)
    again = cli("spell", "session.xdf", "--model", "first.model", "--json", "--inline").decisions
    assert again == [own | {"probability": pytest.approx(own["probability"])} for own in run.decisions]
    (recording,) = p300flow.read(tmp_path / "session.xdf")
    bare = [replace(event, steering=None) if hasattr(event, "steering") else event for event in recording.events]
    unsteered = p300flow.spell(replace(recording, events=tuple(bare)), model, inline=True)
    assert sum(own.flashes != live["flashes"] for own, live in zip(unsteered, run.decisions, strict=True)) > 5


def test_what_cannot_be_changed_is_refused_and_a_change_outlasts_the_source(
    start, play, cli, model_file, word, tmp_path
):
    assert "no graph of yours is running" in cli("control", "new-person").err
    run, other = (
        start("run", "json-lsl", "--model", model_file, "--json", "--name", name, *more)
        for name, more in (("a", ()), ("b", ("--set=eeg.signal=none", "--set=out.name=b")))
    )
    wait_until(lambda: cli("status").out.count("Process") == 2)
    assert_refused(cli("control", "set", "vote.chance=0.01"), "choose one with --name")
    assert_refused(cli("run", "json-lsl", "--name", "a"), "another run's")
    assert [own["name"] for own in cli("status", "--name", "b", "--json").decisions] == ["b"]
    other.stop()
    p300flow.train(word, channels=["Pz", "Cz"]).save(tmp_path / "few.model")
    for arguments, reason in {
        ("set", "filter.low=1"): "the model was trained with it. These can: epochs.delay, vote.method",
        ("set", "out.name=x"): "takes it only as it starts",
        ("set", "vote.confidence=2"): "confidence cannot be 2",
        ("set", "vote.confidenc=0.9"): "Did you mean 'confidence'",
        ("set", "vote.language=nowhere.txt"): "cannot read nowhere.txt",
        ("model", "few.model"): "that model takes Pz, Cz",
        ("model", "absent.model"): "cannot read the model",
        ("new-person",): "this run cannot calibrate",
    }.items():
        assert_refused(cli("control", *arguments), reason)
    assert cli("control", "set", "vote.repetitions=2").status == 0
    assert [oct(folder.stat().st_mode)[-3:] for folder in tmp_path.glob("p300flow*") if os.name == "posix"] == ["700"]
    kill_and_await(run, "eeg")
    play(word)
    run.wait_for_lines(3)
    assert [own["flashes"] for own in run.decisions] == [24] * 3


@pytest.mark.parametrize("is_announced", [True, False], ids=["new-person", "unannounced"])
def test_a_second_person_is_not_pooled_with_the_first(start, play, cli, is_announced, tmp_path):
    def sitting(sign, n_before):
        whole = p300flow.simulate("QUICK5YES", sitting=n_before)
        targets = [trial.target for trial in whole.trials()[:6]] + [None] * 3
        sender = play(replace(whole, signal=sign * whole.signal).with_targets(targets), 6, speed=12)
        run.wait_for_lines(n_before + 9)
        sender.wait_for_log("finished")
        sender.kill()

    run = start("run", "json-lsl", "--json", "--save-model", "day.model")
    sitting(1, 0)
    if is_announced:
        assert cli(*commands("Calibrate a second")[0]).status == 0
        kill_and_await(run, "learn")
    # Their response is the first person's upside down.
    sitting(-1, 9)
    assert (run.text[:9], run.text[15:]) == ("------YES", "YES")
    assert is_announced == ({own.get("kind") for own in run.decisions[9:15]} == {"calibration"})
    assert is_announced != ("does not fit, and is not pooled with the earlier letters" in run.err)
    assert {path.name for path in tmp_path.glob("*.model")} == {"day.model", "day-2.model"}


@pytest.mark.posix
def test_a_disk_that_fills_shows_in_the_health_and_the_metrics(start, play, cli, model_file, word, port):
    options = ("--model", model_file, "--record", "full.xdf", "--monitor", port, "--json")
    run = start("run", "json-lsl", *options, program=("prlimit", "--fsize=200000", *P300FLOW))
    play(then_rest(word))
    run.wait_for_lines(3)
    wait_until(lambda: "Health is warning: The recording is losing frames" in cli(*commands("See that")[0]).out)
    assert float(re.search(r"\np300flow_frames_not_recorded_total (.*)", get(port, "/metrics")[1])[1]) > 100
    assert run.text == "YES"


def test_a_strangers_hello_is_refused_and_the_run_goes_on(start, tmp_path, model_file, free_ports):
    hosts = {name: f"127.0.0.1:{free_ports()}" for name in ("a", "b")}
    nodes = {"eeg": {"type": "simulator", "sitting": 1, "text": "OK"}, "out": {"type": "console", "host": "b"}}
    (path := tmp_path / "g.json").write_text(
        json.dumps({"version": 1, "extends": "default", "hosts": hosts, "nodes": nodes})
    )
    first = start("run", path, "--model", model_file, "--host", "a", "--insecure")
    with zmq.Context() as context, context.socket(zmq.DEALER) as stranger:
        stranger.connect(f"tcp://{hosts['a']}")
        hello = {"op": "hello", "link": "out.in", "token": "0" * 64, "incarnation": None, "seq": 0, "released": 0}
        stranger.send(msgpack.packb(hello))
        assert stranger.poll(60_000)
        assert msgpack.unpackb(stranger.recv())["op"] == "refuse"
    assert start("run", path, "--model", model_file, "--host", "b", "--insecure").finish().out == "OK\n"
    assert first.finish().status == 0


@pytest.mark.posix
def test_sigterm_ends_the_first_process_of_a_container_from_the_first_instant(start):
    entry = json.loads(re.search(r"ENTRYPOINT (.*)", (ROOT / "docker/Dockerfile").read_text())[1])[:-1]
    if start("-rpf", *entry, "true", program=["unshare"]).finish().status:
        pytest.skip("there are no process namespaces here")
    # The shell is process 1 and turns into p300flow, so this signal comes before Python has started.
    run = start(
        "-rpf", *entry, "sh", "-c", 'kill -TERM 1; exec "$@"', "sh", *P300FLOW, "run", "json-lsl", program=["unshare"]
    )
    assert run.finish(timeout=30).status == 128 + signal.SIGTERM
