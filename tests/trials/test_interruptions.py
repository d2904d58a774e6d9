"""What OpenViBE's markers do when its operator pauses or stops a scenario."""

import pytest

import p300flow
from live import stock_markers
from p300flow.trials.frames import Train, TrialEnd
from p300flow.trials.markers.openvibe import EXPERIMENT_START, EXPERIMENT_STOP, OpenVibe
from p300flow.trials.markers.reader import CheckedReader, why_nothing_fits


def markers_of(text):
    markers = stock_markers(p300flow.simulate(text, repetitions=4))
    return [(onset, str(code)) for onset, code in markers if code != EXPERIMENT_STOP]


@pytest.mark.parametrize(("text", "trains"), [("QUICK5", True), ("QU", False)])
def test_the_next_scenario_ends_a_calibration_that_was_stopped(text, trains):
    reader, markers = OpenVibe().reader(None), [*markers_of(text), (500.0, str(EXPERIMENT_START))]
    assert any(isinstance(frame, Train) for onset, code in markers for frame in reader.read(code, onset)) == trains


def test_a_pause_is_called_a_pause_and_the_layout_is_not_blamed():
    reader, markers = CheckedReader(OpenVibe().reader(None)), markers_of("Q")
    paused_at = markers[len(markers) // 2][0] + 0.01
    frames = [frame for onset, code in markers for frame in reader.read(code, onset + 25 * (onset > paused_at))]
    assert [frame.kind for frame in frames if isinstance(frame, TrialEnd)] == ["pause"]
    assert reader.problem is None


def test_advice_is_checked_against_the_markers():
    markers = markers_of("QUI")
    assert why_nothing_fits(OpenVibe().reader(None), markers) is None
    without_a_row = [marker for marker in markers if marker[1] != str(0x8102)]
    assert "row 2 never flashed" in why_nothing_fits(OpenVibe().reader(None), without_a_row)
