import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import chunks, feed
from p300flow.decoding.epocher import Epocher
from p300flow.server.frames import Chunk, Description, End, Gap, Repair
from p300flow.trials.frames import Epoch, Flash, TrialEnd, TrialStart, Watermark
from p300flow.trials.layout import parse_layout

RATE = 50.0
OPENING = Description(RATE, ("a",))
RAMP = np.arange(500.0)[:, None]


def epochs_of(signal_frames, onsets, **parameters):
    node = Epocher(**parameters)
    feed(node, [OPENING, *signal_frames, End()], "signal")
    return feed(node, [OPENING, *(Flash(onset, (0,)) for onset in onsets)], "events")[1:]


@given(st.randoms(), st.lists(st.integers(1, 80), min_size=1, max_size=5))
def test_overlapping_epochs_whichever_input_comes_first(random, sizes):
    layout, starts = parse_layout("AB"), [10, 17, 24, 24, 200, 190, 470]
    flashes = [Flash(start / RATE, (0,)) for start in starts]
    inputs = {
        "signal": [OPENING, *chunks(RAMP, sizes), End()],
        "events": [OPENING, TrialStart(0, layout, 1), *flashes[:4], Watermark(3), *flashes[4:], TrialEnd(9.5, 1)],
    }
    node, outputs = Epocher(duration=0.6), []
    while ports := [port for port, frames in inputs.items() if frames]:
        port = random.choice(ports)
        outputs += node.process(inputs[port].pop(0), port)
    assert outputs[:2] == [OPENING, TrialStart(0, layout, target=None)]
    assert outputs[-1] == TrialEnd(9.5, target=None)
    assert [epoch.data[:, 0].tolist() for epoch in outputs[2:-1]] == [list(range(n, n + 30)) for n in starts]


def test_an_onset_between_samples_is_not_rounded():
    def wave(times):
        return np.sin(2 * np.pi * 9 * times)[:, None]

    (epoch,) = epochs_of([Chunk(0, wave(np.arange(500) / RATE))], [2.009])
    np.testing.assert_allclose(epoch.data, wave(2.009 + np.arange(30) / RATE), atol=0.01)


@given(st.integers(1, 40), st.floats(0.001, 0.999), st.floats(0, 0.2), st.floats(0, 2 * np.pi))
def test_an_epoch_leaves_with_the_sample_that_follows_its_last_point(n_times, fraction, cycles, phase):
    def wave(positions):
        return 5000 + np.sin(2 * np.pi * cycles * positions + phase)[:, None]

    node, signal, last = Epocher(duration=n_times / RATE), wave(np.arange(200)), 100 + n_times
    flash = Flash((100 + fraction) / RATE, (0,))
    feed(node, [OPENING, Chunk(0, signal[:last])], "signal")
    assert feed(node, [OPENING, Watermark(2), flash], "events") == [OPENING]
    (epoch,) = feed(node, [Chunk(last, signal[last : last + 1])], "signal")
    np.testing.assert_allclose(epoch.data, wave(100 + fraction + np.arange(n_times)), rtol=0, atol=0.01)
    (later,) = epochs_of([Chunk(0, signal)], [flash.onset], duration=n_times / RATE)
    np.testing.assert_array_equal(epoch.data, later.data)


def test_offset_moves_the_window():
    assert epochs_of([Chunk(0, RAMP)], [2.0], offset=-0.2)[0].data[0, 0] == 90


def test_a_flash_without_signal_gets_an_epoch_that_says_so():
    epochs = epochs_of([Chunk(0, RAMP[:100]), Gap("lost"), Chunk(200, RAMP[200:])], [-1, 1, 1.9, 3, 4, 9.9])
    missing = "the signal is missing"
    assert [epoch.problem for epoch in epochs] == [missing, None, missing, missing, None, missing]


def test_a_final_gap_releases_waiting_flashes():
    node = Epocher()
    feed(node, [OPENING, Chunk(0, RAMP[:100])], "signal")
    assert feed(node, [OPENING, Flash(1.9, (0,))], "events") == [OPENING]
    assert feed(node, [Gap("dead", final=True)], "signal") == [Epoch(1.9, (0,), None, "the signal is missing")]


def test_a_marker_behind_the_watermark_is_rejected():
    node = Epocher()
    feed(node, [OPENING, Chunk(0, RAMP)], "signal")
    assert feed(node, [OPENING, Watermark(5), Flash(4.99, (0,))], "events")[-1].problem == "the marker came too late"


def test_only_mostly_filled_epochs_are_rejected():
    epochs = epochs_of([Repair(1.0, 0.1, 1.0), Repair(3.0, 0.5, 1.0), Repair(5, 1, 0.125), Chunk(0, RAMP)], [1, 3, 5])
    assert [epoch.problem for epoch in epochs] == [None, "the signal is not numbers", None]


@pytest.mark.parametrize("segments", [(0, 1), (0, 7)])
def test_each_segment_is_cut_from_its_own_signal(segments):
    node = Epocher()
    for value, segment in enumerate(segments):
        feed(node, [Description(RATE, ("a",), segment=segment), Chunk(0, np.full((99, 1), value))], "signal")
    events = [frame for segment in segments for frame in (Description(RATE, ("a",), segment=segment), Flash(0, (0,)))]
    assert [frame.data.mean() for frame in feed(node, events, "events") if isinstance(frame, Epoch)] == [0, 1]
