"""Streams whose declared rate, stamps, names or markers are not what LSL's conventions promise."""

import shlex

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import p300flow
from changes import without
from p300flow import InputError
from p300flow.io.lsl.connection import Pulled
from p300flow.io.lsl.library import load_pylsl
from p300flow.io.lsl.replay import timed_markers
from p300flow.io.lsl.stream_clock import StreamClock
from p300flow.trials.layout import DEFAULT_LAYOUT
from p300flow.trials.markers.lookup import find_dialect

RATE, ORIGIN = 250, 5000.0


def judged(declared, stamps_of, block=10, lost=(), seconds=14):
    """The rate, and each sample's true time and stamp. The stamps are given a block's true times."""
    clock, passed = StreamClock("amp", declared), []
    for start in range(0, seconds * RATE, block):
        times = ORIGIN + np.array([number for number in range(start, start + block) if number not in lost]) / RATE
        if len(times):
            passed += clock.take(Pulled(stamps_of(times), times[:, None], 0.0, times[-1] + 0.001))
    passed += clock.release()
    return (
        clock.rate,
        np.concatenate([own.values[:, 0] for own in passed]),
        np.concatenate([own.stamps for own in passed]),
    )


@pytest.mark.parametrize("declared", [0, 125, 256, 500])
@pytest.mark.parametrize("block", [1, 10, 500])
def test_true_stamps_give_the_rate(declared, block, caplog):
    rate, times, stamps = judged(declared, lambda true: true, block)
    assert (rate, len(times)) == (RATE, 14 * RATE)
    np.testing.assert_array_equal(stamps, times)
    assert "but sends 250 Hz" in caplog.text


@pytest.mark.parametrize("declared", [0, 125, 500])
def test_stamps_of_the_moment_of_sending_give_the_rate(declared):
    assert judged(declared, lambda true: true[-1] + 1e-6 * np.arange(len(true)))[0] == RATE


@pytest.mark.parametrize(
    ("stamps_of", "fault"),
    [
        (lambda true: 1000 * true, "are not seconds"),
        (lambda true: true * RATE, "are not seconds"),
        (lambda true: true / 2, "are not seconds"),
        (lambda true: true * 0 + 7, "do not advance"),
    ],
    ids=["milliseconds", "a count", "half as fast", "frozen"],
)
def test_senseless_stamps_are_replaced(stamps_of, fault, caplog):
    rate, times, stamps = judged(RATE, stamps_of)
    assert (rate, len(times)) == (RATE, 14 * RATE)
    np.testing.assert_allclose(stamps, times, atol=0.002)
    assert fault in caplog.text


def test_no_rate_and_no_sense_in_the_stamps_is_refused():
    with pytest.raises(InputError, match="declares no rate"):
        judged(0, lambda true: 1000 * true)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    block=st.integers(1, 600),
    loss=st.tuples(st.integers(0, 3000), st.integers(0, 400)),
    step=st.tuples(st.floats(0, 14), st.sampled_from([0, -100, -0.5, 0.5, 100])),
    wobble=st.sampled_from([0, 0.001, 0.02]),
    repeats=st.booleans(),
)
def test_a_true_rate_survives_loss_repeats_bursts_and_steps(block, loss, step, wobble, repeats):
    random, sent = np.random.default_rng(0), []

    def stamps_of(true):
        stamps = np.full(len(true), true[-1]) if repeats else true
        sent.append(stamps + step[1] * (true > ORIGIN + step[0]) + random.uniform(0, wobble))
        return sent[-1]

    rate, _, stamps = judged(RATE, stamps_of, block, range(loss[0], sum(loss)))
    assert rate == RATE
    np.testing.assert_array_equal(stamps, np.concatenate(sent))


def outlet(name, kind, labels, rate, form):
    pylsl = load_pylsl()
    info = pylsl.StreamInfo(name, kind, len(labels), rate, form, "bridge")
    if all(labels):
        info.set_channel_labels(list(labels))
    return pylsl.StreamOutlet(info)


@pytest.mark.slow
@pytest.mark.parametrize("oddity", ["wrong rate", "no rate", "no labels", "two streams", "long blocks"])
def test_an_odd_stream_spells(speller, word, oddity):
    block = 512 if oddity == "long blocks" else 32
    rate, labels = (
        {"wrong rate": 512, "no rate": 0}.get(oddity, 256),
        [""] * 8 if oddity == "no labels" else word.channels,
    )
    _other = oddity == "two streams" and outlet("aux", "EEG", [""] * 3, 256, "float32")
    amplifier, screen = (
        outlet("amp", "EEG", labels, rate, "float32"),
        outlet("p300flowMarkers", "Markers", [""], 0, "string"),
    )
    run = speller(graph="json-lsl")
    run.wait_for(lambda: amplifier.have_consumers() and screen.have_consumers())
    signal, zero = np.pad(word.signal, ((0, 256 * 6000), (0, 0)), "wrap"), load_pylsl().local_clock()
    for onset, marker in timed_markers([word], find_dialect("json"), 0):
        screen.push_sample([marker], zero + onset)
    # A block goes out each time that the condition is looked at, which is some times faster than real time.
    starts = iter(range(0, len(signal), block))

    def has_spelled():
        numbers = next(starts) + np.arange(block)
        amplifier.push_chunk(np.ascontiguousarray(signal[numbers], "float32"), (zero + numbers / 256).tolist())
        return len(run.out_lines) >= 3

    run.wait_for(has_spelled)
    assert run.stop().text == "YES", run.err


@pytest.mark.slow
def test_a_live_calibration_whose_stream_comes_back_with_fewer_channels(start, send, tmp_path):
    run, dialect = start("run", "json-lsl", "--json", "--save-model", "own.model"), find_dialect("json")
    streams = {"markers": "p300flowMarkers", "marker_format": "string", "signal_type": "EEG", "speed": 20}
    first, rest = p300flow.simulate("QU"), without(p300flow.simulate("ICK5", sitting=2), ["Fz", "P3"])
    sender = send(first, list(timed_markers([first], dialect, 0)), **streams)
    run.wait_for_lines(2)
    sender.kill()
    send(rest, list(timed_markers([rest], dialect, 4)), **streams)
    run.wait_for((tmp_path / "own.model").exists)
    assert run.stop().status == 0
    assert p300flow.Model.load(tmp_path / "own.model").montage.channels == rest.channels


@pytest.mark.slow
def test_a_code_that_is_sent_on_every_frame_spells_as_listening_advises(start, send, speller, word):
    levels = np.zeros(len(word.signal) // 4, int)
    for trial in word.trials():
        for flash in trial.flashes:
            levels[round(64 * flash.onset) :][:6] = trial.layout.code(flash.cells, rows_first=True)
    frames = [(frame / 64, level) for frame, level in enumerate(levels.tolist())]
    listener = start("streams", "--listen", "Screen", "--layout", DEFAULT_LAYOUT, "--seconds", 5)
    sender = send(word, frames, signal=None, replies=None, markers="Screen", speed=25)
    _, _, graph, *options = shlex.split(listener.finish().out_lines[-1])
    sender.kill()
    run = speller(*options, graph=graph)
    # At a higher speed, so many markers fall seconds behind the signal on a busy machine.
    send(word, frames, markers="Screen", signal_type="EEG", speed=3)
    run.wait_for_lines(2)
    assert run.stop().text[:2] == "YE", (options, run.err)


@pytest.mark.slow
def test_listening_to_a_channel_for_each_event(start):
    names = [f"{kind}{number}" for kind in ("row", "col") for number in range(1, 7)]
    player = outlet("Player", "annotations", names, 0, "double64")
    listener = start("streams", "--listen", "Player", "--layout", DEFAULT_LAYOUT, "--seconds", 3)
    listener.wait_for_log("listening")
    for trial in p300flow.simulate("HIT", repetitions=3).trials():
        for flash in trial.flashes:
            player.push_sample(-np.eye(12)[trial.layout.code(flash.cells, rows_first=True) - 1], 100 + flash.onset)
    assert "eeg.dialect=rows=row1..row6,columns=col1..col6" in " ".join(shlex.split(listener.finish().out))
