"""Stamps that are NaN or infinite, in a live stream and in a file."""

import struct
from threading import Event

import numpy as np
import pytest
from test_clocks import MARKS, RATE, acquire, flash_onsets, restamped, session
from test_field_files import EEG, PLAIN, RUN, TIMES, assert_is_the_run, write_xdf
from test_odd_streams import ORIGIN, judged, outlet

from helpers import joined
from p300flow import InputError, read
from p300flow.io.lsl.connection import connections
from p300flow.io.lsl.discovery import Directory, Selector
from p300flow.io.lsl.library import load_pylsl
from p300flow.io.lsl.replay import timed_markers
from p300flow.io.sources.live.arrivals import Samples, StampedMarker
from p300flow.server.frames import Gap
from p300flow.trials.frames import TrialEnd
from p300flow.trials.layout import DEFAULT_LAYOUT
from p300flow.trials.markers.lookup import find_dialect

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

# From and until when stamps are missing, in seconds, and what stands in their place.
HOLES = [(0, 0.001, np.nan), (0, 0.03, np.inf), (0, 1, np.nan), (0, 1, -np.inf), (8, 9, np.nan), (8, 8.03, np.inf)]


def with_hole(true, begin, end, value):
    return np.where((begin <= true) & (true < end), value, true)


@pytest.mark.parametrize("hole", HOLES, ids=str)
@pytest.mark.parametrize("is_restamped", [False, True])
def test_samples_with_no_stamps_keep_their_places(hole, is_restamped):
    marks = MARKS[MARKS < 28] - 0.5
    arrivals = session(30, lambda true: with_hole(true, *hole) + 1e6 * is_restamped, marks=marks)
    frames = list(acquire(restamped(arrivals, Samples) if is_restamped else arrivals))
    np.testing.assert_array_equal(joined(frames)[:, 0], np.arange(30 * RATE))
    assert flash_onsets(frames) == pytest.approx(marks - is_restamped / RATE, abs=1e-3)
    assert not any(isinstance(frame, Gap) for frame in frames)


@pytest.mark.parametrize("is_stall", [False, True], ids=["a clock that is set", "a stall"])
def test_no_stamps_right_after_a_break(is_stall):
    def stamps_of(true):
        return with_hole(true, 10, 11, np.nan) - 100 * (true < 10) * (not is_stall)

    lost = range(round(7 * RATE), round(10 * RATE)) if is_stall else ()
    arrivals = sorted([*session(20, stamps_of, lost=lost, marks=[15]), (9, None)], key=lambda own: own[0])
    frames = list(acquire(arrivals))
    assert len(joined(frames)) == 20 * RATE - len(lost)
    assert flash_onsets(frames) == pytest.approx([5 if is_stall else 4])


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_a_marker_with_no_stamp_costs_only_its_trial_and_says_why(value):
    arrivals = sorted([*session(9, marks=[5]), (1, StampedMarker(value, "1", 0.0, 1.0))], key=lambda own: own[0])
    frames = list(acquire(arrivals))
    assert flash_onsets(frames) == pytest.approx([5])
    assert "stamp is not a number" in next(frame for frame in frames if isinstance(frame, TrialEnd)).problem


@pytest.mark.parametrize("hole", HOLES[:4], ids=str)
@pytest.mark.parametrize(("declared", "block"), [(0, 1), (250, 10), (500, 10)])
def test_the_first_stamps_that_are_numbers_give_the_rate(hole, declared, block):
    rate, times, stamps = judged(declared, lambda true: ORIGIN + with_hole(true - ORIGIN, *hole), block)
    assert (rate, len(times)) == (250, 14 * 250)
    np.testing.assert_allclose(stamps[250:], times[250:], rtol=0, atol=1e-9)


def test_a_stream_with_no_stamps_at_all_is_timed_by_its_arrival(caplog):
    _, times, stamps = judged(250, lambda true: true * np.nan)
    np.testing.assert_allclose(stamps, times, rtol=0, atol=0.002)
    assert "are not numbers" in caplog.text
    with pytest.raises(InputError, match="declares no rate"):
        judged(0, lambda true: true * np.nan)


@pytest.mark.slow
def test_a_live_stream_that_begins_with_no_stamps_spells(speller, word):
    amplifier = outlet("amp", "EEG", word.channels, 256, "float32")
    screen = outlet("p300flowMarkers", "Markers", [""], 0, "string")
    run = speller(graph="json-lsl")
    run.wait_for(lambda: amplifier.have_consumers() and screen.have_consumers())
    zero = load_pylsl().local_clock()
    stamps = zero + with_hole(np.arange(len(word.signal)) / 256, 0, 1, np.nan)
    for onset, marker in timed_markers([word], find_dialect("json"), 0):
        screen.push_sample([marker], zero + onset)
    starts = iter(range(0, len(stamps), 128))

    def has_spelled():
        if (start := next(starts, None)) is not None:
            amplifier.push_chunk(word.signal[start:][:128].astype("float32"), stamps[start:][:128].tolist())
        return len(run.out_lines) >= 3 or "restarting" in run.err

    run.wait_for(has_spelled)
    assert (run.stop().text, "restarting" in run.err) == ("YES", False), run.err


def test_a_restamped_marker_with_no_stamp_is_timed_by_its_arrival():
    screen, closing = outlet("unstamped", "Markers", [""], 0, "string"), Event()
    connection = next(connections(Directory([]), Selector(name="unstamped"), "marker", closing, restamp=True))
    screen.push_sample(["1"], np.nan)
    pulled = next(connection.pull(closing))
    assert pulled.stamps[0] + pulled.offset == pytest.approx(pulled.arrived, abs=1e-6)


def xdf_with_hole(path, hole, markers=PLAIN):
    content = bytearray(write_xdf(path, EEG, markers).read_bytes())
    first, size = content.index(struct.pack("<Bd", 8, 1000)) + 1, 9 + RUN.signal[0].nbytes
    for row, stamp in enumerate(1000 + with_hole(TIMES, *hole)):
        struct.pack_into("<d", content, first + row * size, stamp)
    path.write_bytes(content)
    return path


@pytest.mark.parametrize("hole", [*HOLES, (TIMES[-3], np.inf, np.nan)], ids=str)
def test_a_file_with_missing_stamps_reads_the_same(tmp_path, hole):
    assert_is_the_run(read(xdf_with_hole(tmp_path / "run.xdf", hole), DEFAULT_LAYOUT))


def test_a_files_markers_with_no_stamps_are_left_out_with_a_warning(tmp_path, caplog):
    markers = [(np.nan, 3), (-np.inf, 3), *PLAIN, (np.inf, 3)]
    assert_is_the_run(read(write_xdf(tmp_path / "run.xdf", EEG, markers), DEFAULT_LAYOUT))
    assert "3 markers" in caplog.text


def test_a_file_with_no_stamps_at_all_is_refused(tmp_path):
    with pytest.raises(InputError, match="none of its signal's stamps is a number"):
        read(xdf_with_hole(tmp_path / "run.xdf", (0, np.inf, np.nan), ()))
