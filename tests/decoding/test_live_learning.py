"""Learning over real LSL, with a simulated person."""

import json
import signal

import numpy as np
import pytest
import pyxdf
from msgspec.structs import replace

import p300flow
from helpers import kill_and_await
from live import replies
from p300flow.io.lsl.replay import timed_markers
from p300flow.trials.markers.lookup import find_dialect

pytestmark = pytest.mark.slow
JSON_STREAMS = {"markers": "p300flowMarkers", "marker_format": "string", "signal_type": "EEG"}


def markers(recording, train_after=0):
    return list(timed_markers([recording], find_dialect("json"), train_after))


def test_from_nothing_with_a_killed_learner_and_the_recording_gives_the_same(start, send, cli, tmp_path):
    text = "HELLO_YOU_2"
    recording = p300flow.simulate(text, sitting=3).with_targets([None] * len(text))
    run = start("run", "json-lsl", "--learn", "--json", "--record", "session.xdf")
    sender = send(recording, markers(recording), speed=20, **JSON_STREAMS)
    run.wait_for_lines(5)
    kill_and_await(run, "learn")
    sender.wait_for_lines(len(text))
    sender.wait_for_log("finished")
    assert run.stop().text[4:] == text[4:]
    heard = [json.loads(reply) for reply in replies(sender)]
    assert [reply["event"] for reply in heard] == ["decision"] * len(text)
    assert [fix["symbol"] for reply in heard for fix in reply.get("corrections", [])][:2] == ["H", "E"]

    streams = {stream["info"]["name"][0]: stream for stream in pyxdf.load_xdf(tmp_path / "session.xdf")[0]}
    models = [json.loads(text)["model"] for (text,) in streams["p300flow decisions"]["time_series"]]
    assert (models[0], models == sorted(models), models[-1] > 0) == (0, True, True)
    assert any(getattr(event, "lag", 0) for event in p300flow.read(tmp_path / "session.xdf")[0].events)
    for again, live in zip(cli("spell", "session.xdf", "--learn", "--json").decisions, run.decisions, strict=True):
        assert (again["symbol"], again["flashes"]) == (live["symbol"], live["flashes"])
        assert again["probability"] == pytest.approx(live["probability"], abs=1e-4)


@pytest.mark.posix
def test_a_frozen_learner_holds_up_no_letter(speller, send, word):
    run = speller("--learn", graph="json-lsl")
    run.wait_for_log("waiting for the EEG")
    run.wait_for(lambda: "learn" in run.nodes())
    run.nodes()["learn"].send_signal(signal.SIGSTOP)
    send(word, markers(word), **JSON_STREAMS)
    run.wait_for_lines(3)
    assert run.text == "YES"


def test_a_restarted_source_still_has_the_model(start, send, word):
    calibration = p300flow.simulate("QUICK5")
    run = start("run", "json-lsl", "--json")
    first = send(calibration, markers(calibration, 6), speed=30, **JSON_STREAMS)
    run.wait_for_log("saved the model")
    first.wait_for_log("finished")
    first.kill()
    kill_and_await(run, "eeg")
    unlabelled = word.with_targets([None] * 3)
    send(unlabelled, markers(unlabelled), **JSON_STREAMS)
    run.wait_for_lines(9)
    assert run.text == "------YES"


def test_a_later_calibration_mends_a_model_that_no_longer_fits(start, send, tmp_path):
    whole = p300flow.simulate("QUICK5NOJUMPSYES")
    trials = whole.trials()
    targets = [trial.target if number < 6 or 8 <= number < 13 else None for number, trial in enumerate(trials)]
    # From the second calibration on, the leads are the other way round.
    sign = np.where(np.arange(len(whole.signal)) / whole.rate < trials[8].flashes[0].onset - 1, 1, -1)[:, None]
    centred = whole.signal - whole.signal.mean(axis=0)
    recording = replace(whole, signal=centred * sign).with_targets(targets)
    run = start("run", "json-lsl", "--json", "--save-model", "day.model")
    send(recording, markers(recording, 13), speed=25, **JSON_STREAMS)
    run.wait_for_lines(16)
    assert (run.text[6:8], run.text[13:]) == ("NO", "YES")
    assert {path.name for path in tmp_path.glob("*.model")} == {"day.model", "day-2.model"}
