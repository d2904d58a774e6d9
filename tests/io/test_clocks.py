"""Clock faults that take minutes to show, or need exact timing, on a simulated clock."""

import gc
import re
import tracemalloc
from collections import Counter

import numpy as np
import pytest

from helpers import joined
from p300flow.io.lsl.restamping import ArrivalOffset
from p300flow.io.sources.live.acquisition import Acquisition
from p300flow.io.sources.live.arrivals import MarkersFound, Samples, SignalFound, StampedMarker
from p300flow.server.frames import Description, Gap
from p300flow.trials.frames import Flash, TrialEnd, Watermark
from p300flow.trials.markers.codes import Codes

RATE, BLOCK, ORIGIN = 125.0, 5, 71360.0


def acquire(arrivals, flashes=1):
    """Frames from (time, arrival) pairs."""
    acquisition, now = Acquisition(Codes(flashes=flashes).reader(None), Counter()), 0.0
    for time, arrival in ((0, SignalFound("eeg", RATE, ("a",), None)), (0, MarkersFound("marks")), *arrivals):
        for output in filter(None, acquisition.step(arrival, time - now)):
            yield output[1] if isinstance(output, tuple) else output
        now = time


def session(seconds, stamps_of=lambda true: true, *, block=BLOCK, lost=(), marks=(), marker_clock=0.0):
    """Each sample's value is its number."""
    marks = list(marks)
    for start in range(0, round(seconds * RATE), block):
        numbers = np.array([number for number in range(start, start + block) if number not in lost], dtype=float)
        now = (start + block) / RATE
        while marks and marks[0] < now:
            yield now, StampedMarker(ORIGIN + marker_clock + marks.pop(0), "1", 0.0, ORIGIN + now)
        if len(numbers):
            yield now, Samples(ORIGIN + stamps_of(numbers / RATE), numbers[:, None], 0.0, ORIGIN + now)


def restamped(arrivals, kind):
    by_arrival = ArrivalOffset()
    for time, arrival in arrivals:
        if isinstance(arrival, kind):
            stamp = arrival.stamps[-1] if kind is Samples else arrival.stamp
            yield time, arrival._replace(offset=by_arrival.update(stamp, arrival.arrived))
        else:
            yield time, arrival


def flash_onsets(frames):
    return [frame.onset for frame in frames if isinstance(frame, Flash)]


MARKS = np.arange(1, 58, 0.7531)


def test_exact_stamps_place_markers_exactly():
    assert flash_onsets(acquire(session(60, marks=MARKS))) == pytest.approx(MARKS, abs=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_bursts_and_backward_stamps(seed):
    random = np.random.default_rng(seed)
    frames = list(acquire(session(60, lambda true: true + random.uniform(-0.015, 0.015), marks=MARKS)))
    signal = joined(frames)[:, 0]
    assert len(signal) > 59 * RATE
    np.testing.assert_array_equal(signal, np.arange(len(signal)))
    assert not any(isinstance(frame, Gap) for frame in frames)
    assert flash_onsets(frames) == pytest.approx(MARKS, abs=1 / RATE)


def test_one_late_burst_is_no_loss():
    def stamps_of(true):
        return true + (10.3 - true[-1] if 10 < true[-1] < 10.3 else 0)

    assert np.isfinite(joined(acquire(session(20, stamps_of)))).all()


def test_bunched_stamps_give_a_warning_and_no_gaps(caplog):
    frames = list(acquire(session(20, lambda true: np.full(len(true), true[-1]), block=16)))
    assert np.isfinite(joined(frames)).all()
    assert len(joined(frames)) > 19.8 * RATE
    assert caplog.text.count("bunched") == 1


def test_stamps_from_a_counter_that_falls_behind(caplog):
    list(acquire(session(300)))
    assert "drift" not in caplog.text
    list(acquire(session(300, lambda true: true * (1 - 1e-4))))
    (trend,) = re.findall(r"'eeg' drift: they fall behind their arrival by ([\d.]+) ms a minute", caplog.text)
    assert float(trend) == pytest.approx(6, abs=0.1)


@pytest.mark.parametrize("lost", [range(1000, 1001), range(1000, 1125), [*range(1000, 1003), *range(1020, 1030)]])
def test_lost_samples_are_filled_in_so_that_nothing_shifts(lost):
    frames = list(acquire(session(60, lost=set(lost), marks=MARKS)))
    signal = joined(frames)[:, 0]
    assert np.flatnonzero(signal != np.arange(len(signal))).tolist() == list(lost)
    assert flash_onsets(frames) == pytest.approx(MARKS, abs=1e-5)


def test_one_wild_stamp_is_ignored():
    frames = list(acquire(session(60, lambda true: np.where(true == 8, 1e9, true), marks=MARKS)))
    assert flash_onsets(frames) == pytest.approx(MARKS, abs=1e-5)


@pytest.mark.parametrize("jump", [-10, 100])
def test_a_clock_that_starts_again_begins_a_new_segment(jump):
    frames = list(acquire(session(20, lambda true: true + jump * (true >= 10))))
    first, second = (frame.segment for frame in frames if isinstance(frame, Description))
    assert second > first
    assert len(joined(frames)) == 20 * RATE


@pytest.mark.parametrize("block", [1, BLOCK])
def test_a_restamped_signal_that_counts_from_zero(block):
    def stamps_of(true):
        """liblsl puts its own clock in place of 0."""
        return np.where(true == 0, 0, true - ORIGIN)

    frames = acquire(restamped(session(60, stamps_of, block=block, marks=MARKS), Samples))
    assert flash_onsets(frames) == pytest.approx(MARKS, abs=2.01 / RATE)


@pytest.mark.parametrize("wild", [1e9, -1e9, 5.0, -5.0, np.nan, np.inf])
def test_a_wild_stamp_in_a_restamped_signal_costs_no_marker(wild):
    def stamps_of(true):
        return 1e6 + true + np.where(true == 8, wild, 0)

    marks = np.arange(1, 18, 0.01)
    frames = acquire(restamped(session(20, stamps_of, block=1, marks=marks), Samples))
    assert flash_onsets(frames) == pytest.approx(marks - 1 / RATE, abs=1e-3)


@pytest.mark.parametrize("jump", [-3600, -5, 5, 3600])
def test_a_restamped_signal_whose_clock_is_set_is_followed_at_once(jump):
    marks = np.arange(11, 18, 0.7531)
    frames = acquire(restamped(session(20, lambda true: 1e6 + true + jump * (true >= 10), marks=marks), Samples))
    assert flash_onsets(frames) == pytest.approx(marks - 10 - 1 / RATE, abs=1e-3)


@pytest.mark.parametrize("jump", [-3600, -5, 5, 3600])
def test_restamped_markers_whose_clock_is_set_are_followed_at_once(jump):
    arrivals = (
        (
            time,
            arrival._replace(stamp=arrival.stamp + jump)
            if isinstance(arrival, StampedMarker) and time > 10
            else arrival,
        )
        for time, arrival in session(60, block=1, marks=MARKS, marker_clock=1e6)
    )
    assert flash_onsets(acquire(restamped(arrivals, StampedMarker))) == pytest.approx(MARKS, abs=1.01 / RATE)


def test_a_silent_sender_is_reported_within_two_seconds():
    frames = list(acquire([*session(10), *((10 + tenth / 10, None) for tenth in range(1, 20))]))
    assert frames[-1] == Gap("the EEG stream 'eeg' has stopped sending", final=True)


@pytest.mark.parametrize("marker_clock", [1.69e9, -ORIGIN])
@pytest.mark.slow
def test_memory_stays_bounded_when_no_marker_can_be_placed(marker_clock, caplog):
    arrivals = list(session(600, block=25, marks=np.arange(1, 600, 0.1), marker_clock=marker_clock))
    sizes, problems = {}, Counter()
    tracemalloc.start()
    for frame in acquire(arrivals):
        assert not isinstance(frame, Flash)
        if isinstance(frame, Watermark) and frame.onset // 100 not in sizes:
            # This also empties Python's own pools of freed objects, which fill slowly.
            gc.collect()
            sizes[frame.onset // 100] = tracemalloc.get_traced_memory()[0]
        problems[isinstance(frame, TrialEnd) and frame.problem is not None] += 1
    tracemalloc.stop()
    assert sizes[5] < 1.1 * sizes[1]
    assert problems[True] > 5900
    assert caplog.text.count("the stream 'marks' is not stamped") == 1


@pytest.mark.parametrize("seconds", [2, 2.8, 4, 8])
def test_blocks_of_seconds_are_no_stall(seconds):
    frames = list(acquire(session(64, block=round(seconds * RATE), marks=MARKS)))
    assert not any(isinstance(frame, Gap) for frame in frames)
    assert flash_onsets(frames) == pytest.approx(MARKS, abs=1e-5)


@pytest.mark.parametrize(
    ("fault", "named"),
    [
        ({}, None),
        ({"lost": range(0, 7500, 400)}, None),
        ({"block": 5, "stamps_of": lambda true: true * 0 + true[-1]}, None),
        ({"lost": [number for number in range(7500) if number % 250 > 200]}, "of the EEG's samples were lost"),
        ({"block": 100, "stamps_of": lambda true: true * 0 + true[-1]}, "stamps its samples as it sends them"),
        ({"marker_clock": 0.8}, "stamped 0.8 s after the EEG"),
        ({"marker_clock": -0.8}, "stamped 0.8 s before the EEG"),
    ],
    ids=["sound", "a little loss", "small bunches", "loss", "long bunches", "markers ahead", "markers behind"],
)
def test_a_trial_tells_of_a_fault_that_may_hide_a_response(fault, named):
    ends = [own for own in acquire(session(60, marks=MARKS, **fault), flashes=20) if isinstance(own, TrialEnd)]
    assert len(ends) == 3
    assert all(named in end.stream_fault if named else end.stream_fault is None for end in ends)
