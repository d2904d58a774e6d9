import json
import struct
import xml.etree.ElementTree as ElementTree
from collections import Counter
from pathlib import Path

import edfio
import mne
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import p300flow.frames
from live import save, stock_markers
from p300flow import InputError, read
from p300flow.evaluation.person import evaluate_person
from p300flow.io.formats import xdf_writer
from p300flow.server.graph.graph_file import load_graph
from p300flow.trials.layout import DEFAULT_LAYOUT

SMALL = p300flow.simulate("HI", repetitions=1)
FLASHES = [flash for trial in SMALL.trials() for flash in trial.flashes]
CODES = [(flash.onset, SMALL.trials()[0].layout.code(flash.cells, rows_first=True)) for flash in FLASHES]


def assert_is_small(recordings, targets="HI", tolerance=1e-3):
    (recording,) = recordings
    assert (recording.rate, recording.channels) == (256, SMALL.channels)
    np.testing.assert_allclose(recording.signal[: len(SMALL.signal)], SMALL.signal, atol=tolerance)
    flashes = [flash for trial in recording.trials() for flash in trial.flashes]
    assert [flash.cells for flash in flashes] == [flash.cells for flash in FLASHES]
    assert [flash.onset for flash in flashes] == pytest.approx([flash.onset for flash in FLASHES], abs=1e-3)
    assert recording.target_text() == targets


def table_text(separator=",", decimal=".", title=False, time="time", factor=1):
    codes = {round(onset * 256): code for onset, code in CODES}
    flags = {round(own.onset * 256) for trial in SMALL.trials() for own in trial.flashes if trial.target in own.cells}
    rows = [[time, *(f"{name} (µV)" for name in SMALL.channels), "Marker", "target", "note"]]
    for row, values in enumerate(SMALL.signal):
        numbers = (f"{value:.4f}".replace(".", decimal) for value in (row / 256 * factor, *values))
        rows.append([*numbers, str(codes.get(row, "")), str(int(row in flags)), "é"])
    lines = [separator.join(row) for row in rows]
    return "\r\n".join(["Séance 3", "", *lines[:9], separator * 11, *lines[9:], ""] if title else lines)


@pytest.mark.parametrize(
    ("encoding", "form"),
    [
        ("utf-8", {}),
        ("utf-8-sig", {"time": "Time (ms)", "factor": 1000}),
        ("utf-16", {"separator": "\t", "title": True}),
        ("cp1252", {"separator": ";", "decimal": ",", "title": True}),
    ],
)
def test_a_plain_table_however_saved(tmp_path, encoding, form):
    (tmp_path / "run.dat").write_bytes(table_text(**form).encode(encoding))
    assert_is_small(read(tmp_path / "run.dat", DEFAULT_LAYOUT))


def test_an_ambiguous_table_names_the_cause(tmp_path):
    (tmp_path / "run.csv").write_text(table_text(factor=1000))
    with pytest.raises(InputError, match=r"0\.256 samples a second; name the unit"):
        read(tmp_path / "run.csv")
    assert_is_small(read(f"{tmp_path / 'run.csv'}:256Hz", DEFAULT_LAYOUT))


@pytest.mark.parametrize(("kind", "signal"), [(edfio.Edf, edfio.EdfSignal), (edfio.Bdf, edfio.BdfSignal)])
def test_edf_and_bdf_with_annotations(tmp_path, kind, signal):
    padded = np.pad(SMALL.signal, ((0, -len(SMALL.signal) % 256), (0, 0)), "edge")
    signals = [
        signal(own / 1000, 256, label=name, physical_dimension="mV")
        for name, own in zip(SMALL.channels, padded.T, strict=True)
    ]
    signals.append(signal(padded[:, 0], 256, label="EOG left", physical_dimension="uV"))
    notes = [
        edfio.EdfAnnotation(onset + order * 1e-6, None, str(code))
        for order, (onset, code) in enumerate(stock_markers(SMALL))
    ]
    kind(signals, annotations=notes).write(tmp_path / "run.BIN")
    assert_is_small(read(tmp_path / "run.BIN"), tolerance=0.01)


def test_an_mne_raw_and_its_fif_file(tmp_path):
    stim = np.zeros((len(SMALL.signal), 1))
    for onset, code in CODES:
        stim[round(onset * 256) :][:5] = code
    info = mne.create_info([*SMALL.channels, "STI"], 256, [*["eeg"] * 8, "stim"])
    raw = mne.io.RawArray(np.hstack((SMALL.signal * 1e-6, stim)).T, info, first_samp=1000, verbose="error")
    assert_is_small(read(raw, DEFAULT_LAYOUT), "[none][none]")
    assert p300flow.train(raw, layout=DEFAULT_LAYOUT, text="HI").montage.unit == "uV"
    raw.save(tmp_path / "run_raw.fif", verbose="error")
    assert_is_small(read((tmp_path / "run_raw.fif").rename(tmp_path / "run"), DEFAULT_LAYOUT), "[none][none]")


def bci2000_bytes(sample_type):
    states = np.zeros((len(SMALL.signal), 2), np.uint8)
    for onset, code in CODES:
        states[round(onset * 256) :][:8, 0] = code << 1
    symbols = " ".join(f"{own} {own}" for own in DEFAULT_LAYOUT.replace(" ", ""))
    header = (
        "\r\n[ State Vector Definition ]\r\nStimulusCode 8 0 0 1\r\n[ Parameter Definition ]\r\n"
        f"S float SamplingRate= 256Hz\r\nS list ChannelNames= 8 {' '.join(SMALL.channels)} // names\r\n"
        f"S list SourceChGain= 8{' 0.0001mV' * 8}\r\nS list SourceChOffset= 8{' 5' * 8}\r\n"
        "A intlist NumMatrixRows= 1 6\r\nA intlist NumMatrixColumns= 1 6\r\n"
        f"A matrix TargetDefinitions= 36 2 {symbols}\r\n"
    )
    first = f"BCI2000V= 1.1 HeaderLen= 2000 SourceCh= 8 StatevectorLen= 2 DataFormat= {sample_type}"
    samples = np.ascontiguousarray((SMALL.signal * 10 + 5).round().astype(sample_type))
    return (first + header).ljust(2000).encode() + np.hstack((samples.view(np.uint8), states)).tobytes()


@pytest.mark.parametrize("sample_type", ["int16", "int32", "float32"])
def test_bci2000_with_each_sample_type(tmp_path, sample_type):
    (tmp_path / "run").write_bytes(bci2000_bytes(sample_type))
    assert_is_small(read(tmp_path / "run"), "[none][none]", tolerance=0.051)


def labrecorder_bytes(*eeg_names):
    """Markers on a clock that is 500 s behind, and a stream with no samples."""
    streams = [(name, "EEG", 8, 256, "double64", 0) for name in eeg_names]
    streams += [("marks", "Markers", 1, 0, "string", 500), ("empty", "EEG", 1, 9, "float32", 0)]
    content = b"XDF:"
    for number, (name, kind, count, rate, value_type, offset) in enumerate(streams, 1):
        labels = "".join(f"<channel><label>{own}</label></channel>" for own in SMALL.channels)
        facts = {
            "name": name,
            "type": kind,
            "channel_count": count,
            "nominal_srate": rate,
            "channel_format": value_type,
        }
        xml = "".join(
            f"<{key}>{value}</{key}>" for key, value in (facts | {"desc": f"<channels>{labels}</channels>"}).items()
        )
        own = struct.pack("<I", number)
        content += xdf_writer._chunk(2, own + f"<info>{xml}</info>".encode())
        content += b"".join(
            xdf_writer._chunk(4, own + struct.pack("<dd", at - offset, offset)) for at in (1000, 1005, 1010)
        )
        if name in eeg_names:
            content += xdf_writer._chunk(
                3, own + xdf_writer._numbers(p300flow.frames.Chunk(256_000, SMALL.signal), 256)
            )
        for onset, code in stock_markers(SMALL) if name == "marks" else ():
            content += xdf_writer._chunk(3, own + xdf_writer._text(500 + onset, str(code).encode()))
    return content


def test_xdf_from_labrecorder_with_two_clocks_and_several_candidates(tmp_path):
    (tmp_path / "one.xdf").write_bytes(labrecorder_bytes("amp"))
    assert_is_small(read(tmp_path / "one.xdf"))
    (tmp_path / "two.xdf").write_bytes(labrecorder_bytes("amp", "other"))
    with pytest.raises(InputError, match=r"two\.xdf:amp or .*two\.xdf:other"):
        read(tmp_path / "two.xdf")
    assert_is_small(read(f"{tmp_path / 'two.xdf'}:other"))


@pytest.fixture(scope="module")
def samples(data, tmp_path_factory):
    return {
        "dat": bci2000_bytes("int16")[:30_000],
        "table": table_text().encode()[:20_000],
        "tape": save(SMALL, tmp_path_factory.mktemp("tape") / "own.xdf").read_bytes(),
        "ov": (data / "openvibe/mit/p300-train.ov").read_bytes()[:20_000],
        "csv": (data / "openvibe/agpl/csv/new-multi-event.csv").read_bytes(),
    }


@settings(max_examples=400, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.data(),
    st.integers(0, 3000),
    st.binary(max_size=4) | st.text("09-.e;,: \n", max_size=9).map(str.encode),
    st.integers(0, 9),
)
def test_a_damaged_file_is_read_or_refused(samples, tmp_path, draw, position, noise, removed):
    content = samples[draw.draw(st.sampled_from(sorted(samples)))]
    position %= len(content)
    (tmp_path / "damaged").write_bytes(content[:position] + noise + content[position + removed :])
    try:
        recordings = read(tmp_path / "damaged")
    except InputError as error:
        recordings = str(error)
    assert recordings


@pytest.mark.parametrize(
    "file",
    ["bci2000/eeg3_1.dat", "openvibe/mit/p300-train.ov", "openvibe/speller-3x3.csv", "xdf/bci-essentials-p300.xdf"],
)
def test_a_recording_cut_off_by_a_crash_opens_up_to_the_cut(data, tmp_path, caplog, file):
    content = (data / file).read_bytes()
    (tmp_path / "cut").write_bytes(content[: len(content) * 2 // 3 + 1])
    (whole,), (cut,) = read(data / file), read(tmp_path / "cut")
    assert 0.6 < cut.duration / whole.duration < 0.7
    np.testing.assert_array_equal(cut.signal, whole.signal[: len(cut.signal)])
    assert "is cut off; reading it up to the cut" in caplog.text


def test_a_brainvision_file_that_is_cut_off_says_so(data, tmp_path, caplog, capsys):
    for file in (data / "brainvision").iterdir():
        content = file.read_bytes()
        (tmp_path / file.name).write_bytes(content[: len(content) // 2 + 1] if file.suffix == ".eeg" else content)
    (whole,) = read(data / "brainvision/DoD_2015_04.vhdr", "123456789")
    assert "cut off" not in caplog.text
    (cut,) = read(tmp_path / "DoD_2015_04.vhdr", "123456789")
    np.testing.assert_array_equal(cut.signal, whole.signal[: len(whole.signal) // 2])
    assert f"does not reach {len(whole.markers) - len(cut.markers)} of its markers" in caplog.text
    assert not capsys.readouterr().out


def test_limits_and_entities(tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(9 << 30)
    (tmp_path / "wide").write_bytes(b"HeaderLen= 60 SourceCh= 2000000000 StatevectorLen= 1\r\n" + bytes(99))
    bomb = b'<!DOCTYPE a [<!ENTITY b "bb">]><info>&b;</info>'
    (tmp_path / "bomb").write_bytes(b"XDF:" + xdf_writer._chunk(1, bomb))
    for name, message in {"huge": "limit of 8192 MiB", "wide": "2000000000 channels", "bomb": "entities"}.items():
        with pytest.raises(InputError, match=message):
            read(tmp_path / name)
    assert ElementTree.fromstring(bomb).text == "bb"


def test_only_eeg_goes_into_a_model_and_old_names_match_new(calibration, word):
    def renamed(recording, names):
        extra = np.random.default_rng(0).normal(size=(len(recording.signal), len(names) - 8))
        return p300flow.Recording(np.hstack((recording.signal, extra)), 256.0, names, "uV", recording.events)

    model = p300flow.train(
        renamed(calibration, ("Fz", "Cz", "T3", "Pz", "T4", "T5", "Oz", "T6", "HEOG", "Accelerometer X"))
    )
    assert len(model.montage.channels) == 8
    decisions = p300flow.spell(
        renamed(word, ("eeg fz", "CZ", "T7", "Pz.", "EEG_T8", "P7", "O z", "P8")), model, inline=True
    )
    assert [own.symbol for own in decisions] == list("YES")


def test_a_7_by_7_gdf_file(data):
    (recording,) = read(data / "openvibe/speller-7x7.gdf")
    labels = [(own.target // 7 + 1, own.target % 7 + 8) for own in recording.trials()]
    assert labels == [(1, 8), (2, 8), (5, 13), (4, 14), (2, 11)]
    result = evaluate_person("", "", load_graph("default"), [recording], sizes=())
    assert result.auc >= 0.95
    assert (result.test_letters, result.by_repetitions[9].accuracy) == (5, 1)


def test_brainvision_with_single_items(data):
    (recording,) = read(data / "brainvision/DoD_2015_04.eeg", "123456789")
    assert (recording.rate, recording.channels) == (1000, ("Fz", "Cz", "Pz"))
    assert recording.trials()[0].flashes[0] == p300flow.frames.Flash(12.904, (6,))


def test_openvibe_csv_old_and_new(data):
    folder = data / "openvibe/agpl/csv"
    codes = ["1009", "9000", "785", "9001", "785", "768", "786", "785", "770", "33284"]
    for name in ("new-signal.csv", "old-signal.csv"):
        (own,) = read(folder / name)
        assert (own.rate, own.signal.shape, own.channels[3]) == (512, (512, 4), "Noise 4")
        assert own.signal[[0, -1], 0] == pytest.approx([-1.8802452087, -4.2243719101])
    for name in ("new-stimulations.csv", "old-stimulations.csv", "old-signal.csv"):
        (own,) = read(folder / name)
        assert ([value for _, value in own.markers], own.markers[-1][0]) == (codes, 0.0390625)
    assert read(folder / "new-multi-event.csv")[0].markers == ((0.25, "32000"), (0.25, "32010"), (0.7525, "35000"))
    with pytest.raises(InputError, match="no 'Epoch' column"):
        read(folder / "new-wrong-header.csv")


def test_ov_files_old_and_new(data):
    assert read(data / "openvibe/agpl/ov/old-header-only.ov")[0].markers == ()
    markers = read(data / "openvibe/agpl/ov/old-stimulations-only.ov")[0].markers
    assert markers == ((5.375, "32769"), (7.375, "33024"), (8.375, "32779"))
    counts = Counter(value for _, value in read(data / "openvibe/mit/p300-train.ov")[0].markers)
    assert (counts.total(), counts["897"], counts["33285"]) == (1238, 11, 48)


def test_info_on_xdf_examples_and_faulty_channels(cli, data):
    files = [*sorted((data / "xdf").glob("*.xdf")), data / "openvibe/mit/p300-train.ov"]
    facts = {Path(json.loads(line)["file"]).name: json.loads(line) for line in cli("info", *files, "--json").out_lines}
    assert len(facts) == len(files)
    essentials = facts["bci-essentials-p300.xdf"]
    assert [essentials[key] for key in ("dialect", "grid", "flashes", "targets")] == ["bci-essentials", [4, 4], 39, "1"]
    assert (facts["minimal.xdf"]["samples"], facts["clock_resets.xdf"]["rate"]) == (9, 100)
    assert any(problem.startswith("PO8 is") for problem in facts["p300-train.ov"]["problems"])
    assert "holds no speller run" in cli("info", data / "xdf/minimal.xdf").out
