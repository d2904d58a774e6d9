"""`control`, with real processes. The person is simulated."""

import json
from random import Random

import numpy as np
import pytest
from msgspec.structs import replace

import p300flow
from custom_nodes import WithItsOwnArrays
from helpers import assert_refused, kill_and_await, simulated_graph, text_of, then_rest
from live import save
from p300flow.decoding.running.launch import launch
from p300flow.io.lsl.replay import timed_markers
from p300flow.server.graph.graph_file import load_graph
from p300flow.server.launcher.requests import Request, ask, find_run
from p300flow.trials.frames import Steering, TrialStart
from p300flow.trials.markers.lookup import find_dialect

JSON_STREAMS = {"markers": "p300flowMarkers", "marker_format": "string", "signal_type": "EEG"}
BAD_SETTINGS = [
    {"vote.language": "empty.txt"},
    {"vote.language": "absent.txt"},
    {"vote.repetitions": 10**23},
    {"vote.chance": 0.01, "vote.confidence": 7},
    {"epochs.delay": "soon"},
    {"filter.low": 2},
]


@pytest.fixture(autouse=True)
def alone(tmp_path, monkeypatch):
    """No other test's run is in sight."""
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    (tmp_path / "empty.txt").touch()


def random_request(random, folder):
    """A request, and whether it should be accepted."""
    good = [
        Request({"vote.confidence": random.uniform(0.8, 0.99), "epochs.delay": random.uniform(-0.02, 0.02)}),
        Request({"vote.language": random.choice(["english-basic", None]), "vote.chance": random.uniform(0.01, 0.1)}),
        Request({"vote.repetitions": random.choice([None, None, 3])}),
        *(Request(action=("model", str(folder / name))) for name in ("first.model", "second.model")),
    ]
    bad = [*map(Request, BAD_SETTINGS), Request(action=("model", str(folder / "empty.txt")))]
    return (random.choice(good), True) if random.random() < 0.7 else (random.choice(bad), False)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "is_live"), [(0, False), (1, True)], ids=["simulator", "LSL"])
def test_random_commands_among_kills_lose_no_decision_and_the_recording_gives_them_all(
    start, send, cli, model, tmp_path, seed, is_live
):
    """A live source that is killed loses the signal of its open trial, so there it is the one node that is spared."""
    model.save(tmp_path / "first.model")
    p300flow.train(p300flow.simulate("FOX5", sitting=7)).save(tmp_path / "second.model")
    random, text = Random(seed), "THE_QUICK_BROWN_FOX_JUMPS"
    graph = "json-lsl" if is_live else simulated_graph(tmp_path, text=text, repetitions=6, loops=100, speed=25)
    run = start("run", graph, "--model", "first.model", "--learn", "--record", "run.xdf", "--json")
    if is_live:
        recording = p300flow.simulate(text, repetitions=6, sitting=4).with_targets([None] * len(text))
        send(then_rest(recording), list(timed_markers([recording], find_dialect("json"), 0)), speed=12, **JSON_STREAMS)
    run.wait_for_lines(1)
    victims = sorted(run.nodes().keys() - {"eeg"} if is_live else run.nodes())
    assert {"learn", "record", "vote", "out"} <= {*victims}
    steps = [[victim] for victim in victims] + [[random_request(random, tmp_path)] for _ in range(24)]
    steps += [[(Request(action=("model", str(tmp_path / "second.model"))), True), None, "learn"]]
    steps += [[(Request(action=("new-person",)), True), None, "learn"]] + [[None]] * 10
    random.shuffle(steps)
    for step in (step for steps_in_a_row in steps for step in steps_in_a_row):
        if step is None:
            run.wait_for_lines(min(len(run.out_lines) + 1, len(text) if is_live else 999))
        elif isinstance(step, str):
            kill_and_await(run, step)
        elif step[1]:
            ask(find_run(None), step[0])
        else:
            with pytest.raises(p300flow.InputError):
                ask(find_run(None), step[0])
    run.wait_for_lines(n_trials := len(text) if is_live else len(run.out_lines) + 3)
    assert run.stop().status == 0
    assert [own["trial"] for own in run.decisions] == list(range(len(run.decisions)))
    again = cli("spell", "run.xdf", "--model", "first.model", "--learn", "--json", "--inline").decisions
    assert to_four_digits(again[:n_trials]) == to_four_digits(run.decisions[:n_trials])
    (recorded,) = p300flow.read(tmp_path / "run.xdf")
    assert len({event.steering.n_models for event in recorded.events if getattr(event, "steering", None)}) > 2


def to_four_digits(decisions):
    return json.loads(json.dumps(decisions), parse_float=lambda number: pytest.approx(float(number), abs=1e-4))


@pytest.mark.slow
def test_a_setting_that_would_end_the_run_is_refused_and_a_good_language_is_loaded(start, cli, model_file, tmp_path):
    letters = np.frombuffer(b"abcdefghij  ", np.uint8)
    np.random.default_rng(0).choice(letters, 20 << 20).tofile(tmp_path / "huge.txt")
    (tmp_path / "small.txt").write_text("hello hello help")
    run = start("run", simulated_graph(tmp_path, text="HE_", loops=1000, speed=15), "--model", model_file, "--json")
    run.wait_for_lines(1)
    for setting, reason in {
        "vote.language=empty.txt": "holds no words",
        "vote.language=huge.txt": "would hold the run up",
        f"vote.repetitions={10**23}": "must fit into 64 bits",
    }.items():
        assert_refused(cli("control", "set", setting), reason)
    assert cli("control", "set", "vote.language=small.txt").status == 0
    run.wait_for(lambda: run.decisions[-1]["completions"])
    assert "restarting" not in run.err
    (tmp_path / "small.txt").unlink()
    assert cli("control", "set", "vote.confidence=0.9").status == 0
    run.wait_for_lines(len(run.out_lines) + 2)
    assert run.decisions[-1]["completions"] or run.decisions[-2]["completions"]
    kill_and_await(run, "vote")
    run.wait_for_log("goes on without its new settings, since cannot read small.txt")
    assert_refused(cli("control", "set", "vote.completions=2"), "cannot read small.txt")
    assert cli("control", "set", "vote.confidence=null").status == 0
    run.wait_for(lambda: all(own["flashes"] > 100 for own in run.decisions[-3:]))
    assert run.stop().status == 0


@pytest.fixture(scope="module")
def two_people(tmp_path_factory):
    """A recording in which `new-person` came before the seventh trial. The second's response is upside down."""
    whole = p300flow.simulate("QUICK5JUMPS", repetitions=8)
    change = whole.trials()[6].flashes[0].onset
    sign = np.where(np.arange(len(whole.signal)) / whole.rate < change - 1, 1, -1)[:, None]
    events = [
        replace(event, steering=Steering(n_models=1, person=1))
        if isinstance(event, TrialStart) and event.onset >= change
        else event
        for event in whole.events
    ]
    recording = replace(whole, signal=sign * (whole.signal - whole.signal.mean(axis=0)), events=tuple(events))
    return save(recording, tmp_path_factory.mktemp("people") / "two.xdf")


def test_train_keeps_the_people_of_a_recording_apart(two_people, word, caplog):
    last, first = p300flow.train(two_people), p300flow.train(f"{two_people}:person1")
    assert caplog.text.count("holds 2 people, and only person 2 is used") == 1
    assert (first.estimate.letters, last.estimate.letters) == (6, 5)
    assert text_of(p300flow.spell(word, first, inline=True)) == "YES"
    assert text_of(p300flow.spell(replace(word, signal=-word.signal), last, inline=True)) == "YES"
    assert text_of(p300flow.spell(f"{two_people}:person2", last, inline=True)) == "JUMPS"
    with pytest.raises(p300flow.InputError, match="no part 'person3'"):
        p300flow.read(f"{two_people}:person3")


def test_spell_types_nothing_for_a_second_person_with_the_first_ones_model(two_people, model, word, tmp_path):
    guessing = {"vote.abstain": "never"}
    decisions = p300flow.spell([two_people, save(word, tmp_path / "a.xdf")], model, settings=guessing, inline=True)
    assert text_of(decisions) == "QUICK5-----YES"
    assert {own.reason.split(".")[0] for own in decisions[6:11]} == {"this is another person than the model's"}


def test_a_source_that_brings_its_own_arrays_needs_no_model(tmp_path, model):
    WithItsOwnArrays.fitted = model.fitted
    graph = simulated_graph(tmp_path, type="custom_nodes:WithItsOwnArrays", text="YES")
    frames = launch(load_graph(graph), None, inline=True)
    assert text_of(frames) == "YES"
