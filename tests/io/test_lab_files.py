"""The structures of more programs' files, each around our own simulated EEG."""

import numpy as np
import pytest
from msgspec.structs import replace
from scipy.io import savemat
from test_field_files import EEG, FLASHES, RUN, TIMES, assert_is_the_run, line, write_edf, write_table, write_xdf

import p300flow
from changes import without
from helpers import text_of
from p300flow import InputError, read
from p300flow.trials.layout import DEFAULT_LAYOUT
from p300flow.trials.markers.detection import detect

FLAGS = [is_target for _, _, is_target, _ in FLASHES]


def assert_has_the_flags(recordings, flags=FLAGS, onsets=tuple(onset for onset, *_ in FLASHES)):
    (recording,) = recordings
    assert recording.rate == 256
    np.testing.assert_allclose(recording.signal, RUN.signal, atol=0.05)
    flashes = [(flash.onset, trial.target in flash.cells) for trial in recording.trials() for flash in trial.flashes]
    assert [flag for _, flag in flashes] == flags
    assert [onset for onset, _ in flashes] == pytest.approx(onsets, abs=1 / 256)


def test_a_kind_and_an_index_in_two_channels(tmp_path):
    markers = [(onset, 0, 1, 1 + (code > 6), (code - 1) % 6 + 1, 1 + hit) for onset, code, hit, _ in FLASHES]
    path = write_xdf(tmp_path / "run.xdf", EEG, [(0.1, 1, 0, 0, 0, 0), *markers])
    assert_is_the_run(read(path, DEFAULT_LAYOUT), targets=True)
    described = "rows=1_1..1_6,columns=2_1..2_6,kind_channel=3,channel=4,flag_channel=5,target=2"
    assert_is_the_run(read(path, DEFAULT_LAYOUT, described), targets=True)


def test_events_with_a_type_and_a_mask(tmp_path):
    rows = ["onset\ttype\tvalue"]
    for onset, code, is_target, _ in FLASHES:
        mask = " ".join(str(int(place == (code - 1) % 6)) for place in range(6))
        rows += [f"{onset}\tstimulus.{'row' if code < 7 else 'col'}Flash\t{mask}"]
        rows += [f"{onset}\tstimulus.tgtFlash\t{is_target:d}"]
    (tmp_path / "events.tsv").write_text("\n".join(rows))
    assert_is_the_run(read(f"{write_edf(tmp_path / 'run.edf')}:events.tsv", DEFAULT_LAYOUT), targets=True)


@pytest.mark.parametrize("frames_a_second", [30, 60, 144])
def test_a_code_that_is_sent_on_every_frame(tmp_path, frames_a_second):
    levels, frames = line(width=25), np.arange(0, TIMES[-1], 1 / frames_a_second)
    markers = [(time, levels[int(time * 256)]) for time in frames]
    (recording,) = read(write_xdf(tmp_path / "run.xdf", EEG, markers), DEFAULT_LAYOUT)
    cells = [[[flash.cells for flash in trial.flashes] for trial in own.trials()] for own in (recording, RUN)]
    assert cells[0] == cells[1]


def test_random_channels_are_not_taken_for_a_kind_and_an_index():
    random = np.random.default_rng(0)
    markers = [(0.2 * count, "\t".join(map(str, random.integers(0, (3, 4, 9))))) for count in range(600)]
    assert "kind_channel" not in str(detect(markers, None, RUN.trials()[0].layout).dialect)


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_a_bcipy_session(tmp_path, encoding, newline):
    header = ["timestamp", *RUN.channels, "TRG", "lsl_timestamp"]
    columns = (TIMES * 256 + 1, RUN.signal, TIMES * 0, 9000 + TIMES)
    path = write_table(tmp_path / "raw_data.csv", header, *columns, above="daq_type,LSL\nsample_rate,256")
    triggers = [f"A {'target' if is_target else 'nontarget'} {onset + 70}" for onset, _, is_target, _ in FLASHES]
    lines = ["starting_offset offset -70", "starting_offset_EYETRACKER offset -3", "+ fixation 70.1", *triggers, ""]
    path.write_text(path.read_text(), encoding, newline=newline)
    (tmp_path / "triggers.txt").write_text("\n".join(lines), encoding, newline=newline)
    assert_has_the_flags(read(path))
    (tmp_path / "triggers.txt").write_text("A target soon")
    with pytest.raises(InputError, match=r"line 1 of .*triggers\.txt"):
        read(path)


@pytest.mark.parametrize("n_other_sensors", [0, 3])
def test_a_neuroelectrics_file(tmp_path, n_other_sensors):
    columns = (1000 * RUN.signal, np.ones((len(TIMES), n_other_sensors)), line(width=1), 1.7e12 + 1000 * TIMES)
    (recording,) = read(write_table(tmp_path / "run.easy", [], *columns, separator="\t"), DEFAULT_LAYOUT)
    assert (recording.unit, len(recording.channels)) == ("nV", 8)
    assert_is_the_run([replace(recording, signal=recording.signal / 1000)], channels=())


@pytest.mark.parametrize("n_channels", [4, 8, 16])
def test_an_openbci_file_that_does_not_count_its_channels(tmp_path, n_channels):
    columns = (TIMES * 256 % 256, np.tile(RUN.signal, 2)[:, :n_channels], np.ones((len(TIMES), 3)))
    path = write_table(tmp_path / "run.txt", [], *columns, above="%OpenBCI Raw EEG Data\n%Sample Rate = 256.0 Hz")
    (recording,) = read(path)
    assert (recording.rate, recording.signal.shape[1]) == (256, n_channels)


def test_several_columns_that_could_be_the_time_or_the_markers(tmp_path):
    header = ["timestamp", "time", *RUN.channels, "event", "marker"]
    columns = (TIMES * 256, TIMES, RUN.signal, TIMES > 3, line())
    assert_is_the_run(read(write_table(tmp_path / "run.csv", header, *columns), DEFAULT_LAYOUT))


@pytest.mark.parametrize(
    ("name", "time_of"),
    [
        ("time", lambda onset: onset),
        ("Onset (ms)", lambda onset: 1000 * onset),
        ("timestamp", lambda onset: 1.7e9 + onset),
        ("timestamp", lambda onset: 1.7e12 + 1000 * onset),
    ],
)
def test_events_in_a_second_file_by_another_name_or_clock(tmp_path, name, time_of):
    signal = write_table(tmp_path / "run.csv", ["timestamp", *RUN.channels], 1.7e9 + TIMES, RUN.signal)
    write_table(
        tmp_path / "events.csv", [name, "code"], np.array([(time_of(onset), code) for onset, code, *_ in FLASHES])
    )
    assert_is_the_run(read(f"{signal}:events.csv", DEFAULT_LAYOUT))


def test_events_on_a_clock_that_the_signal_lacks_are_refused(tmp_path):
    write_table(tmp_path / "events.csv", ["timestamp", "code"], [1.7e9, 1.7e9 + 1], [1, 2])
    with pytest.raises(InputError, match="a clock that the signal does not have"):
        read(f"{write_edf(tmp_path / 'run.edf')}:events.csv")


def test_a_header_that_does_not_match_its_rows(tmp_path):
    header, path = ["time", *RUN.channels, "marker"], tmp_path / "run.csv"
    assert_is_the_run(read(write_table(path, header, TIMES * 256 + 1, TIMES, RUN.signal, line()), DEFAULT_LAYOUT))
    with pytest.raises(InputError, match="11 values, where the header names 10"):
        read(write_table(path, header, TIMES, RUN.signal, RUN.signal[:, 0], line() + 1))


def test_a_mostly_empty_column_of_notes_with_digits(tmp_path):
    rows = [f"{a},{b},{'Trial_1_Target_K' * (row == 0)}" for row, (a, b) in enumerate(RUN.signal[:600, :2])]
    (tmp_path / "run.csv").write_text("\n".join(["LEFT,RIGHT,TrialLabel", *rows]))
    assert read(f"{tmp_path / 'run.csv'}:600Hz")[0].channels == ("LEFT", "RIGHT")


def test_gtecs_run_by_sight_and_by_touch(tmp_path):
    savemat(tmp_path / "run.mat", {"y": RUN.signal, "trig": line(lambda _, hit: 1 if hit else -1, 1), "fs": 256})
    assert_has_the_flags(read(tmp_path / "run.mat"))
    touch = line(lambda code, hit: 2 if hit else -1 if code % 3 == 0 else 1, 1)
    savemat(tmp_path / "run.mat", {"y": RUN.signal, "trig": touch, "fs": 256})
    choices = [(onset, hit) for onset, code, hit, _ in FLASHES if hit or code % 3]
    assert_has_the_flags(read(tmp_path / "run.mat"), [hit for _, hit in choices], [onset for onset, _ in choices])


def test_the_competitions_variables_with_other_channels_need_a_rate(tmp_path):
    states = {"StimulusCode": line(), "Flashing": line() > 0, "StimulusType": line(lambda _, is_target: is_target)}
    savemat(tmp_path / "run.mat", {key: np.stack([own, own]) for key, own in (states | {"Signal": RUN.signal}).items()})
    with pytest.raises(InputError, match=r"run\.mat:256Hz"):
        read(tmp_path / "run.mat")
    first, _ = read(f"{tmp_path / 'run.mat'}:256Hz", "ABCDEFGHIJKL")
    assert first.rate == 256
    assert [flash.cells for trial in first.trials() for flash in trial.flashes] == [(own[1] - 1,) for own in FLASHES]


def test_bci2000s_checkerboard_lists_the_lit_cells(tmp_path):
    states = np.zeros((len(TIMES), 7), np.uint8)
    for flash in (flash for trial in RUN.trials() for flash in trial.flashes):
        states[round(flash.onset * 256) :][:8] = (18, *(cell + 1 for cell in flash.cells))
    header = (
        "BCI2000V= 1.1 HeaderLen= 2000 SourceCh= 8 StatevectorLen= 7 DataFormat= float32\r\n"
        "[ State Vector Definition ]\r\nStimulusCode 8 0 0 0\r\n"
        + "".join(f"FlashChar{number} 8 0 {number} 0\r\n" for number in range(1, 7))
        + "[ Parameter Definition ]\r\nS float SamplingRate= 256Hz\r\n"
        "A intlist NumMatrixRows= 1 6\r\nA intlist NumMatrixColumns= 1 6\r\n"
    )
    samples = np.ascontiguousarray(RUN.signal, "float32").view(np.uint8)
    (tmp_path / "run.dat").write_bytes(header.ljust(2000).encode() + np.hstack((samples, states)).tobytes())
    assert_is_the_run(read(tmp_path / "run.dat"), channels=())


def test_a_calibration_uses_the_channels_that_it_has_throughout(word):
    parts = [p300flow.simulate("QU"), without(p300flow.simulate("ICK5OX", sitting=2), ["Fz", "P3"])]
    model = p300flow.train(parts)
    assert model.montage.channels == parts[1].channels
    assert "channel Fz is left out: a part of the calibration lacks it" in model.estimate.warnings
    twin = p300flow.train([without(parts[0], ["Fz", "P3"]), parts[1]])
    assert list(p300flow.spell(word, model, inline=True)) == list(p300flow.spell(word, twin, inline=True))


@pytest.mark.parametrize("name", ["Channel {}", "EXG Channel {}", "ch{}"])
def test_channels_with_no_real_names_are_matched_by_place(word, model_file, caplog, name):
    counted = replace(word, channels=tuple(map(name.format, range(8))))
    assert text_of(p300flow.spell(counted, model_file, inline=True)) == "YES"
    assert "by their places" in caplog.text
    with pytest.raises(InputError, match="lacks the channels"):
        list(
            p300flow.spell(replace(word, channels=tuple(f"F{number}" for number in range(8))), model_file, inline=True)
        )


def test_flags_that_lead_to_a_model_at_chance_are_questioned(tmp_path):
    flags = np.random.default_rng(0).permutation(FLAGS)
    markers = [(onset, 1 + int(flag)) for (onset, *_), flag in zip(FLASHES, flags, strict=True)]
    (recording,) = read(write_xdf(tmp_path / "run.xdf", EEG, markers))
    assert any("read as target flags alone" in warning for warning in p300flow.train(recording).estimate.warnings)
