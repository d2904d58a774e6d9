import json
import os
import shlex
import sys
import time
import uuid
from pathlib import Path

import numpy as np
import pytest
import pyxdf

import p300flow
from helpers import assert_refused, text_of
from live import replied_cells, replies, stock_markers
from p300flow import InputError
from p300flow.io.lsl.bursts import BURST_SECONDS, bursts
from p300flow.io.lsl.library import configuration, load_pylsl
from people import PEOPLE
from processes import wait_until

STIMULATOR = Path(__file__).resolve().parents[2] / "examples" / "stimulator.py"


@pytest.mark.parametrize(("name", "speed"), [("bigp3", 1), ("bci2000", 12), ("iib", 12)])
@pytest.mark.slow
def test_a_real_recording_gives_the_same_letters_as_spell(start, send, real_model, name, speed):
    file = PEOPLE[name].test[0]
    expected = [decision.index for decision in p300flow.spell(file, real_model(name), inline=True)]
    run = start("run", "openvibe-lsl", "--model", real_model(name))
    sender = send(p300flow.read(file)[0], speed=speed)
    sender.wait_for_lines(2 * len(expected))
    assert replied_cells(sender) == expected
    assert run.stop().status == 0


def test_bursts_of_any_size_lose_no_sample_and_keep_their_order():
    pylsl, name = load_pylsl(), uuid.uuid4().hex
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(name, "counter", 2, 512, "float32", name))
    inlet = pylsl.StreamInlet(*pylsl.resolve_byprop("name", name, timeout=60))
    inlet.open_stream(60)
    pieces, sent, received = bursts(inlet, 64), [], []

    def has_all():
        values, stamps = next(pieces)
        received.extend(np.column_stack((stamps, values)).tolist())
        return len(received) >= len(sent)

    # Steady sizes make it expect more than the short bursts bring.
    for size in (*[16] * 6, 3, 1, 16, *[200] * 6, 1):
        time.sleep(2 * BURST_SECONDS)  # The pause that makes it a burst.
        for number in range(len(sent) + 1, len(sent) + size + 1):
            outlet.push_sample([number, -number], number)
            sent.append([number, number, -number])
        wait_until(has_all)
        assert received == sent


@pytest.mark.parametrize("mode", [[], ["--inline"]])
@pytest.mark.slow
def test_calibrating_then_spelling_from_a_rehearsal(start, cli, tmp_path, mode):
    (tmp_path / "session.xdf").write_text("precious")
    run = start("run", "openvibe-lsl", "--json", "--record", "session.xdf", "--save-model", "new.model", *mode)
    start("replay", "simulator", "--speed", 30, "--text", "HELP")
    run.wait_for_lines(14)
    assert run.stop().status == 0
    assert [decision["reason"] for decision in run.decisions[:10]] == ["calibration"] * 10
    assert run.text[10:] == "HELP"
    assert "AUC 0." in run.err
    assert (tmp_path / "session.xdf").read_text() == "precious"

    again = cli("spell", "session-2.xdf", "--model", "new.model", "--json")
    for replayed, live in zip(again.decisions[10:], run.decisions[10:], strict=True):
        assert replayed == live | {"probability": pytest.approx(live["probability"], abs=1e-6)}
    assert cli("train", "session-2.xdf", "-o", "again.model").status == 0
    assert cli("spell", "session-2.xdf", "--model", "again.model", "--json").text == again.text


@pytest.mark.slow
def test_calibrating_for_a_number_of_letters_although_targets_go_on(start, send):
    run = start("run", "openvibe-lsl", "--json", "--calibrate", 8)
    sender = send(p300flow.simulate("QUICK5OXYES"), speed=30)
    sender.wait_for_lines(6)
    assert replied_cells(sender) == [24, 4, 18]
    assert run.stop().text == "--------YES"


def test_a_failed_training_keeps_the_recording_and_says_why(start, send, tmp_path):
    recording = p300flow.simulate("AB", repetitions=2).with_targets([0, None])
    markers = sorted([*stock_markers(recording), (7.0, 0x8002)], key=lambda marker: marker[0])
    run = start("run", "openvibe-lsl", "--json", "--save-model", "new.model")
    send(recording, markers)
    run.wait_for_lines(2)
    assert "at least two are needed" in run.decisions[1]["reason"]
    run.wait_for_log("kept as new.xdf")
    assert run.stop().status == 0
    assert not (tmp_path / "new.model").exists()
    assert p300flow.read(tmp_path / "new.xdf")[0].target_text() == "A[none]"


def test_a_recording_survives_a_kill_and_gives_the_live_decisions(speller, send, word, model, tmp_path):
    run = speller("--record", "session.xdf")
    send(word)
    run.wait_for_lines(3)
    reached = word.trials()[-1].flashes[-1].onset
    run.wait_for(lambda: (tmp_path / "session.xdf").read_bytes().count(b'"Decision"') == 3)
    run.kill()
    streams = {own["info"]["name"][0]: own for own in pyxdf.load_xdf(tmp_path / "session.xdf")[0]}
    signal = streams["p300flow signal"]["time_series"]
    assert len(signal) > reached * word.rate
    np.testing.assert_array_equal(signal, word.signal[: len(signal)].astype(np.float32))
    assert [int(code) for (code,) in streams["p300flow markers"]["time_series"]] == [c for _, c in stock_markers(word)]
    assert [json.loads(text)["symbol"] for (text,) in streams["p300flow decisions"]["time_series"]] == list("YES")
    again = p300flow.spell(tmp_path / "session.xdf", model, inline=True)
    assert [(own.symbol, own.flashes) for own in again] == [(own["symbol"], own["flashes"]) for own in run.decisions]

    (tmp_path / "torn.xdf").write_bytes((tmp_path / "session.xdf").read_bytes()[:-9])
    assert text_of(p300flow.spell(tmp_path / "torn.xdf", model, inline=True))[:2] == "YE"


@pytest.mark.slow
def test_bci_essentials(speller, send, word):
    markers = []
    for trial in word.trials():
        flashes = [
            (own.onset, "p300,m,36,-1," + ",".join(str(cell + 1) for cell in own.cells)) for own in trial.flashes
        ]
        markers += [(flashes[0][0], "Trial Started"), *flashes, (flashes[-1][0] + 0.2, "Trial Ends")]
    speller(graph="bci-essentials")
    sender = send(word, markers, markers="UnityMarkerStream", marker_format="string", signal_type="EEG")
    sender.wait_for_lines(3)
    assert "replies are BCI_Essentials_Predictions" in sender.err
    assert [reply.split(":")[0] for reply in replies(sender)] == ["25", "5", "19"]


@pytest.mark.slow
def test_bci_essentials_iterative_training_and_a_second_calibration(start, send):
    recording, markers = p300flow.simulate("QUICK5OXYFOES"), []
    for number, trial in enumerate(recording.trials()):
        target, end = trial.target if number < 8 or number in (9, 10) else -1, trial.flashes[-1].onset + 0.2
        flashes = [(own.onset, f"p300,m,36,{target}," + ",".join(map(str, own.cells))) for own in trial.flashes]
        markers += [(flashes[0][0], "Trial Started"), *flashes, (end, "Trial Ends")]
        markers += [(end, "Update Classifier")] * (number in (1, 3, 5)) + [(end, "Training Complete")] * (
            number in (7, 10)
        )
    run = start("run", "bci-essentials-1.2", "--json")
    streams = {
        "markers": "UnityMarkerStream",
        "replies": "PythonResponse",
        "marker_format": "string",
        "signal_type": "EEG",
    }
    sender = send(recording, markers, speed=25, **streams)
    sender.wait_for_lines(3)
    assert replies(sender) == ["[24]", "[4]", "[18]"]
    assert "training on 8 letters" in run.err
    run.wait_for_log("training on 2 letters")


@pytest.mark.parametrize("dialect", ["json", "codes", "bci-essentials"])
@pytest.mark.slow
def test_replay_speaks_each_dialect(speller, start, dialect):
    run = speller("--set", f"eeg.dialect={dialect}", "--set", f"out.dialect={dialect}", graph="json-lsl")
    options = ("--dialect", dialect, "--markers", "p300flowMarkers", "--speed", 15, "--calibrate", 0, "--text", "NO")
    replay = start("replay", "simulator", *options).finish()
    assert replay.status == 0
    # Unity's markers number their objects, and give no symbols.
    assert ("eeg.layout" in replay.err) == (dialect == "bci-essentials")
    run.wait_for_lines(2)
    assert [decision["index"] for decision in run.decisions] == [13, 14]


@pytest.mark.slow
def test_replay_names_the_setting_for_a_grid_that_its_markers_do_not_carry(speller, start):
    grid = "ABCDEF GHIJKL MNOPQR STUVWX YZ1234 5678'é"
    replay = start("replay", "simulator", "--layout", grid, "--speed", 15, "--calibrate", 0, "--text", "'é")
    replay.wait_for_log("the receiver needs")
    run = speller(*shlex.split(replay.err.split("the receiver needs")[1].splitlines()[0]))
    run.wait_for_lines(2)
    assert run.text == "'é"


@pytest.mark.slow
def test_the_example_stimulator_calibrates_and_spells_with_a_simulated_person(start):
    run = start("run", "json-lsl", "--json", "--set", "vote.confidence=0.9999")
    person = start("replay", "simulator", "--follow", "--dialect", "json", "--text", "HI")
    press_space_on_a_line = (
        "import pygame, runpy, sys, threading;"
        "press = lambda: (input(), pygame.event.post(pygame.event.Event(pygame.KEYDOWN, key=pygame.K_SPACE)));"
        "threading.Thread(target=press, daemon=True).start();"
        f"runpy.run_path({str(STIMULATOR)!r}, run_name='__main__')"
    )
    options = ("--calibrate", "QU1CK5", "--repetitions", 15, "--interval", 0.06, "--pause", 0.8, "--window")
    environment = {"SDL_VIDEODRIVER": "dummy", "SDL_AUDIODRIVER": "dummy", "PYGAME_HIDE_SUPPORT_PROMPT": "1"}
    stimulator = start("-c", press_space_on_a_line, *options, program=[sys.executable], env=environment)
    run.wait_for_log("ready: 8")
    person.wait_for_log("is watching")
    stimulator.wait_for_log("Press space")
    print(file=stimulator.process.stdin, flush=True)
    stimulator.wait_for(lambda: len(stimulator.out_lines) >= 2, timeout=200)
    assert stimulator.out.split()[:2] == ["H", "I"]
    assert "saved the model" in run.err
    assert "p300flow" not in "".join(line for line in STIMULATOR.read_text().splitlines() if "import " in line)


def test_streams_lists_what_is_visible(cli, send, word):
    assert "no stream is visible" in cli("streams", "--wait", 1).err
    send(word, replies=None, signal="it's EEG").wait_for_log("published")
    listed = cli("streams", "--json", "--peer", "127.0.0.1").decisions
    assert {(own["name"], own["channel_count"]) for own in listed} == {("it's EEG", 8), ("openvibeMarkers", 1)}


def test_known_peers_join_the_users_configuration():
    merged = configuration(["lab-pc"])
    assert "KnownPeers = {127.0.0.1, lab-pc}" in merged
    assert "ResolveScope = machine" in merged
    with pytest.raises(InputError, match="not a host name"):
        configuration(["a}\n[b]"])


@pytest.mark.parametrize("content", [None, "[lab]\nKnownPeers =\n", "[lab]\na = 1\na = 2\n", "no section"])
def test_a_bad_configuration_is_refused_before_liblsl_can_fall_back_to_multicast(tmp_path, monkeypatch, content):
    if content:
        (tmp_path / "bad.cfg").write_text(content)
    monkeypatch.setitem(os.environ, "LSLAPICFG", str(tmp_path / "bad.cfg"))
    with pytest.raises(InputError, match=r"bad\.cfg"):
        configuration([])


def test_a_missing_liblsl_is_explained(start, tmp_path):
    (tmp_path / "liblsl.so").write_text("not a library")
    assert_refused(start("streams", env={"PYLSL_LIB": str(tmp_path / "liblsl.so")}).finish(), "liblsl", "PYLSL_LIB")
