"""Faults that labs have met, through real LSL. Singular covariance is in learning/test_training.py."""

import subprocess
import time

import numpy as np
import pytest
from msgspec.structs import replace

import p300flow
from changes import resampled
from live import replied_cells

pytestmark = pytest.mark.slow

YES = [24, 4, 18]


def onsets(recording):
    return np.array([flash.onset for trial in recording.trials() for flash in trial.flashes])


def cue(*senders):
    for sender in senders:
        sender.wait_for_log("connected")
    now = time.time()
    for sender in senders:
        print(now + 0.5, file=sender.process.stdin, flush=True)


@pytest.mark.posix
def test_two_computers_with_two_clocks(speller, send, word, tmp_path):
    ahead = ("unshare", "-r", "--fork", "--kill-child", "-T", "--monotonic", "5000")
    if subprocess.run(["env", *ahead, "true"], capture_output=True).returncode:
        pytest.skip("time namespaces are not allowed here")
    run = speller("--record", "session.xdf")
    senders = send(word, markers=None, cue=True), send(word, signal=None, cue=True, prefix=ahead)
    cue(*senders)
    run.wait_for_lines(3)
    began = [float(sender.err.split("began at ")[1].split()[0]) for sender in senders]
    assert began[1] - began[0] == pytest.approx(5000, abs=1)
    assert run.stop().text == "YES"
    np.testing.assert_allclose(onsets(p300flow.read(tmp_path / "session.xdf")[0]), onsets(word), atol=1 / word.rate)


@pytest.mark.parametrize(
    ("clocks", "offender", "option"),
    [
        ({"signal_clock": 1.69e9}, "openvibeSignal", "signal"),
        ({"marker_clock": 1.69e9}, "openvibeMarkers", "markers"),
        ({"signal_clock": "zero"}, "openvibeSignal", "signal"),
    ],
    ids=["EEG in Unix time", "markers in Unix time", "EEG from zero"],
)
def test_a_stream_on_another_time_base_is_named_and_can_be_restamped(speller, send, clocks, offender, option):
    letter = p300flow.simulate("Y", repetitions=3, sitting=1)
    run, sender = speller(), send(letter, speed=1, **clocks)
    run.wait_for_lines(1)
    assert f"the stream '{offender}' is not stamped with the LSL clock" in run.stop().err
    assert f"--set eeg.restamp={option}" in run.decisions[0]["reason"]
    sender.kill()

    # One sample at a time, so that the first stamp, which liblsl replaces if it is 0, arrives alone.
    run, sender = speller("--set", f"eeg.restamp={option}"), send(letter, speed=1, block=1, **clocks)
    run.wait_for_lines(1)
    assert run.decisions[0]["flashes"] == 36, run.err


def test_both_streams_on_openvibes_own_time_base(speller, send, word):
    run = speller()
    send(word, signal_clock="zero", marker_clock="zero")
    run.wait_for_lines(3)
    assert run.text == "YES"
    assert "signal lost" not in run.err


@pytest.mark.parametrize("returns_with", ["the same channels", "another channel order", "another rate"])
def test_the_sender_dies_in_mid_trial(speller, send, word, returns_with):
    run, first = speller(), send(word, end=35)
    run.wait_for_lines(1)
    first.wait_for_log("finished")
    first.kill()
    run.wait_for_lines(2)
    assert run.text == "Y-"
    run.wait_for_log("signal lost")
    if returns_with == "another rate":
        word = resampled(word, 250)
    step = -1 if returns_with == "another channel order" else 1
    send(replace(word, signal=word.signal[:, ::step] + 40_000, channels=word.channels[::step]))
    run.wait_for_lines(5)
    assert run.text == "Y-YES"


def test_the_sender_falls_silent_with_its_connection_open(speller, send, word):
    run, sender = speller(), send(word, end=12)
    sender.wait_for_lines(2)
    assert replied_cells(sender) == [None]
    run.wait_for_lines(1)
    assert "has stopped sending" in run.decisions[0]["reason"]


def test_duplicate_names_are_listed_and_the_user_chooses(speller, send, word):
    send(word, markers=None, replies=None, source_id="silent", end=0).wait_for_log("published")
    working = send(word, replies=None, source_id="working", cue=True)
    working.wait_for_log("published")
    run = speller()
    run.wait_for_log("2 EEG streams")
    for fact in ("'silent'", "'working'", "hostname", "created at"):
        assert fact in run.stop().err
    assert "ready: 8" not in run.err

    run = speller("--set", "eeg.signal.source_id=working")
    run.wait_for_log("sends no data")
    cue(working)
    run.wait_for_lines(3)
    assert run.text == "YES"


def test_found_but_no_data(speller, send, word):
    run = speller()
    send(word, end=0)
    run.wait_for_log("not ready: the EEG stream 'openvibeSignal' is there, but sends no data")
    assert run.stop().status == 0
    assert "ready: 8" not in run.err
    assert "before the graph had drained" not in run.err


def test_the_first_marker_after_ready_is_not_lost(speller, send):
    letter = p300flow.simulate("Y", repetitions=2, sitting=1)
    run = speller()
    send(p300flow.simulate("A", repetitions=15), markers=None, speed=1)
    front_end = send(letter, signal=None, cue=True, begin=letter.events[0].onset, speed=1)
    run.wait_for_log("ready: 8")
    print(time.time(), file=front_end.process.stdin, flush=True)
    run.wait_for_lines(1)
    assert run.decisions[0]["flashes"] == 24


def test_joining_in_mid_trial_skips_it(speller, send, word):
    run, sender = speller(), send(word, begin=10)
    sender.wait_for_lines(4)
    assert replied_cells(sender) == YES[1:]
    run.wait_for_log("skipping a partial trial")


def test_streams_that_appear_late(speller, send, word):
    run = speller()
    run.wait_for_log("Visible: 'p300flow'")
    for advice in ("host networking", "KnownPeers", "firewalls"):
        assert advice in run.err
    send(word)
    run.wait_for_lines(3)
    assert run.text == "YES"


def test_nan_samples(speller, send, word):
    signal = word.signal.copy()
    for start in range(300, len(signal), 600):
        signal[start : start + 12] = np.nan
    signal[5000, 2] = np.inf
    run = speller()
    send(replace(word, signal=signal))
    run.wait_for_lines(3)
    assert [(own["symbol"], own["flashes"]) for own in run.stop().decisions] == [(letter, 120) for letter in "YES"]
    assert "epochs repaired: " in run.err


@pytest.mark.parametrize(("unit", "text"), [("volts", "YES"), ("unknown", "---"), ("microvolts", "---")])
def test_volts_after_a_calibration_in_microvolts(speller, send, word, unit, text):
    run = speller()
    send(replace(word, signal=word.signal * 1e-6), unit=unit, speed=25)
    run.wait_for_lines(3)
    assert run.text == text
    assert text == "YES" or "scale is 1e-6 times" in run.decisions[0]["reason"]


def test_large_offsets_and_a_railed_channel(speller, send, word):
    signal = word.signal + np.linspace(-50_000, 50_000, 8)
    signal[:, 5] = -187_500
    run = speller()
    send(replace(word, signal=signal), begin=1.3)
    run.wait_for_lines(3)
    assert [(own["symbol"], own["flashes"]) for own in run.decisions] == [(letter, 120) for letter in "YES"]
    assert "stuck at one value (flat or railed): PO7." in run.err
