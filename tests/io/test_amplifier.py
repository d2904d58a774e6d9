"""No board that is used here touches hardware or a network."""

import numpy as np
import pytest
from brainflow.board_shim import BoardShim

import p300flow
from helpers import assert_refused, text_of
from p300flow.algorithms.sample_clock import SampleClock
from p300flow.algorithms.sample_counter import SampleCounter
from p300flow.io.lsl.amplifier import describe_board, find_board
from p300flow.io.lsl.library import load_pylsl
from p300flow.io.lsl.replay import timed_markers
from p300flow.trials.markers.lookup import find_dialect
from people import PEOPLE


def stamp_errors(true_times, random, stall=None):
    """In milliseconds, for samples that are numbered in order and come in bunches of 20, a little late."""
    clock, errors, arrived = SampleClock(250.0), [], 0.0
    for first in range(0, len(true_times), 20):
        times = true_times[first : first + 20]
        arrived = max(arrived, times[-1] + random.exponential(0.01))
        arrived = stall[1] if stall and stall[0] < arrived < stall[1] else arrived
        errors += list(1000 * (clock.stamps(np.arange(first, first + len(times)), arrived) - times))
    return np.array(errors)


@pytest.mark.parametrize(("drift", "most_ms"), [(0, 3), (0.002, 3), (-0.002, 3), (0.02, 6)])
def test_stamps_follow_a_drifting_board_through_bunches_and_a_stall(drift, most_ms):
    errors = stamp_errors(100 + np.arange(250 * 120) / 250 * (1 + drift), np.random.default_rng(0), stall=(160, 161.2))
    assert np.abs(errors[250 * 15 :]).max() < most_ms


def test_stamps_catch_up_with_samples_that_were_lost_unseen():
    times = np.arange(250 * 60) / 250
    errors = stamp_errors(times + 0.3 * (times > 30), np.random.default_rng(0))
    assert np.abs(errors[250 * 35 :]).max() < 4


@pytest.mark.parametrize(
    ("counts", "lost"), [(np.arange(600) % 256, 5), (np.arange(600) * 2 % 256, 5), (np.arange(600) // 12, 0)]
)
def test_a_regular_counter_shows_lost_samples(counts, lost):
    counter = SampleCounter()
    numbers = np.concatenate([counter.numbers(part) for part in np.array_split(np.delete(counts, range(300, 305)), 40)])
    assert (numbers[-1], counter.n_lost) == (594 + lost, lost)


@pytest.mark.parametrize(
    ("step", "turn", "packet"), [(1, 256, 1), (2, 256, 1), (1, 256, 16), (1, 100, 2), (1, 65536, 12)]
)
@pytest.mark.parametrize("lost", [range(508, 516), range(500, 590), range(9, 90, 6)], ids=["wrap", "long", "at first"])
def test_packets_that_are_lost_anywhere_leave_their_numbers_free(step, turn, packet, lost):
    true = np.array([number for number in range(900 * packet) if number // packet not in lost])
    counter, counts = SampleCounter(), true // packet * step % turn
    numbers = np.concatenate([counter.numbers(part) for part in np.array_split(counts, len(true) // 7)])
    np.testing.assert_array_equal(numbers, true)


def test_a_counter_with_no_order_or_a_leap_that_took_no_time_shows_no_loss():
    assert SampleCounter().numbers(np.random.default_rng(0).integers(0, 256, 500))[-1] == 499
    assert SampleCounter().numbers(np.r_[:50, 150:200], highest_number=120)[-1] == 99


def test_a_counter_that_other_sensors_share_shows_no_loss():
    """Packets of EEG come 15.6 times a second, and those of a motion sensor 20 times."""
    packets = np.arange(600)
    counter, counts = SampleCounter(), np.repeat((packets + packets * 20 * 16 // 250) % 256, 16)
    numbers = np.concatenate([counter.numbers(part) for part in np.split(counts, 300)])
    assert (np.diff(numbers[16 * 15 :]) == 1).all()


def test_the_old_ganglions_leap_in_each_turn_is_no_loss():
    """It sends one sample numbered 0, and then two for each number from 101 to 200."""
    counter, counts = SampleCounter(), np.tile(np.r_[0, np.repeat(np.arange(101, 201), 2)], 5)
    parts = np.array_split(np.arange(len(counts)), 100)
    assert [counter.numbers(counts[part], part[-1] + 50) for part in parts][-1][-1] == len(counts) - 1


@pytest.mark.slow
def test_a_configuration_reaches_the_driver(cli, tmp_path):
    np.savetxt(tmp_path / "a.csv", np.zeros((10, 12)), "%d", "\t")
    board = ("--board", "playback", "--file", "a.csv", "--master-board", "crown")
    assert_refused(
        cli("amplifier", *board, "--config", "set_index_percentage:200"), "refuses --config", "between 0 and 100"
    )


def test_what_boards_differ_in(caplog):
    def described(name, channels=None, configs=()):
        return describe_board(BoardShim.get_board_descr(find_board(name)), channels, configs)

    ant = described("ant-neuro-ee-411", configs=["sampling_rate:500"])
    assert (ant.unit, ant.rate, described("cyton", ["Pz"]).unit, caplog.text) == ("V", 500, "uV", "")
    described("unicorn", ["Fz", "Cz", "P3"])
    assert "fixed at Fz, C3, Cz, C4, Pz, PO7, Oz, PO8" in caplog.text


@pytest.mark.slow
def test_brainflows_own_reason_is_shown(cli):
    assert_refused(cli("amplifier", "--board", "cyton"), "serial port is empty")


@pytest.mark.slow
def test_the_synthetic_board_has_names_units_and_even_stamps(start):
    amplifier = start("amplifier", "--board", "synthetic", "--channels", "Pz,Oz,Cz")
    amplifier.wait_for_log("publishing")
    pylsl = load_pylsl()
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", "p300flowAmplifier")[0])
    info, stamps = inlet.info(), [inlet.pull_sample()[1] for _ in range(500)]
    assert (info.type(), info.nominal_srate(), info.get_channel_labels()) == ("EEG", 250, ["Pz", "Oz", "Cz"])
    assert info.get_channel_units() == ["microvolts"] * 3
    np.testing.assert_allclose(np.diff(stamps), 1 / 250, rtol=0.051)
    assert amplifier.stop().status == 0


@pytest.mark.slow
def test_a_wrong_board_or_file_is_named(cli):
    assert_refused(cli("amplifier", "--board", "syntetic"), "Did you mean 'synthetic'")
    assert_refused(cli("amplifier", "--board", "playback"), "--master-board")
    assert_refused(cli("amplifier", "--board", "playback", "--master-board", "synthetic", "--file", "no.csv"), "no.csv")


@pytest.mark.slow
def test_real_eeg_through_the_playback_board_spells_as_its_file_does(start, real_model, tmp_path):
    (recording,) = p300flow.read(PEOPLE["s8"].test[0])
    # Five seconds in which the listeners connect, and then the rows of a board with eight channels at 256 Hz.
    lead = recording.signal[-5 * 256 :] + np.random.default_rng(0).normal(size=(5 * 256, 8))
    eeg = np.concatenate((lead, recording.signal)).round(3)
    rows, count = np.zeros((len(eeg), 12)), np.arange(len(eeg))
    rows[:, 0], rows[:, 1:9], rows[:, 10] = count % 256, eeg, 1.7e9 + count / 256
    np.savetxt(tmp_path / "s8.csv", rows, "%.6f", "\t")

    pylsl = load_pylsl()
    front_end = pylsl.StreamOutlet(pylsl.StreamInfo("p300flowMarkers", "Markers", 1, 0, "string", ""))
    run = start("run", "json-lsl", "--model", real_model("s8"), "--json", "--set", "vote.confidence=null")
    run.wait_for(front_end.have_consumers)
    board = ("--board", "playback", "--file", "s8.csv", "--master-board", "crown")
    start("amplifier", *board, "--channels", ",".join(recording.channels))
    run.wait_for_log("ready: 8")
    # Stands in for the front end, with each marker at the stamp of the sample that it had in the file.
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", "p300flowAmplifier")[0])
    position = int(np.abs(lead - inlet.pull_sample()[0]).sum(axis=1).argmin())
    for onset, marker in timed_markers([recording], find_dialect("json"), 0):
        while position < len(lead) + round(256 * onset):
            position, stamp = position + 1, inlet.pull_sample()[1]
        front_end.push_sample([marker], stamp)
    run.wait_for_lines(5)
    from_file = p300flow.spell(recording, real_model("s8"), settings={"vote.confidence": None}, inline=True)
    assert run.stop().text == text_of(from_file) == "WATER"
