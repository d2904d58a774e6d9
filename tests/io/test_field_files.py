"""Files as labs have them: each kind from our own simulation, and the real ones where they are at hand."""

import json
import logging
import shlex
import struct

import edfio
import numpy as np
import pytest
from msgspec.structs import replace
from scipy.io import savemat
from test_formats import CODES, SMALL, assert_is_small, bci2000_bytes

import p300flow
from helpers import assert_refused, text_of, write_graph
from p300flow import InputError, read
from p300flow.io.formats import xdf_writer
from p300flow.server.frames import Chunk
from p300flow.trials.layout import DEFAULT_LAYOUT, parse_layout
from p300flow.trials.markers.trigger import TriggerLine, trigger_changes

GRID = parse_layout(DEFAULT_LAYOUT)
RUN = p300flow.simulate("HIT", repetitions=3)
FLASHES = [
    (flash.onset, GRID.code(flash.cells, rows_first=True), trial.target in flash.cells, number)
    for number, trial in enumerate(RUN.trials(), 1)
    for flash in trial.flashes
]
TIMES = np.arange(len(RUN.signal)) / 256


def line(level=lambda code, is_target: code, width=8, idle=0.0, flashes=FLASHES, n_times=None):
    values = np.full(n_times or len(TIMES), float(idle))
    for onset, code, is_target, _ in flashes:
        values[round(onset * 256) :][:width] = level(code, is_target)
    return values


def write_table(path, header, *columns, separator=",", above=""):
    rows = (separator.join(f"{value:.15g}" for value in row) for row in np.column_stack(columns))
    path.write_text("\n".join([*filter(None, (above, separator.join(header))), *rows]) + "\n")
    return path


def write_xdf(path, signals, markers=(), declared=256):
    """signals: {name: (channels, samples)}. markers: (onset, *values)."""
    content = b"XDF:"
    streams = [(name, "EEG", names, declared, "double64") for name, (names, _) in signals.items()]
    streams += [("marks", "Markers", [""] * (len(markers[0]) - 1), 0, "double64")] if markers else []
    for number, (name, kind, labels, rate, form) in enumerate(streams, 1):
        channels = "".join(f"<channel><label>{label}</label></channel>" for label in labels)
        facts = {
            "name": name,
            "type": kind,
            "channel_count": len(labels),
            "nominal_srate": rate,
            "channel_format": form,
        }
        xml = "".join(f"<{key}>{value}</{key}>" for key, value in facts.items())
        own = struct.pack("<I", number)
        content += xdf_writer._chunk(
            2, own + f"<info>{xml}<desc><channels>{channels}</channels></desc></info>".encode()
        )
        if name in signals:
            content += xdf_writer._chunk(3, own + xdf_writer._numbers(Chunk(256_000, signals[name][1]), 256))
        for onset, *values in markers if name == "marks" else ():
            content += xdf_writer._chunk(3, own + struct.pack(f"<BBBd{len(values)}d", 1, 1, 8, 1000 + onset, *values))
    path.write_bytes(content)
    return path


def write_edf(path, notes=()):
    padded = np.pad(RUN.signal, ((0, -len(RUN.signal) % 256), (0, 0)), "edge")
    signals = [
        edfio.EdfSignal(own, 256, label=name, physical_dimension="uV")
        for name, own in zip(RUN.channels, padded.T, strict=True)
    ]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(onset, None, text) for onset, text in notes]).write(path)
    return path


def assert_is_the_run(recordings, *, targets=False, channels=RUN.channels):
    (recording,) = recordings
    assert recording.rate == 256
    assert recording.channels[: len(channels)] == channels
    np.testing.assert_allclose(recording.signal[: len(TIMES), :8], RUN.signal, atol=0.05)
    assert not recording.misfits()
    for ours, theirs in zip(recording.trials(), RUN.trials(), strict=True):
        assert [own.cells for own in ours.flashes] == [own.cells for own in theirs.flashes]
        assert [own.onset for own in ours.flashes] == pytest.approx([own.onset for own in theirs.flashes], abs=1e-3)
        assert ours.target == (theirs.target if targets else None)


EEG = {"amp": (RUN.channels, RUN.signal)}
PLAIN = [(onset, code) for onset, code, *_ in FLASHES]


@pytest.mark.parametrize(
    ("marker", "targets"),
    [
        (lambda code, is_target, trial: [code - 1], False),
        (lambda code, is_target, trial: [99 + code if code < 7 else 193 + code], False),
        (lambda code, is_target, trial: [code + 100 * is_target], True),
        (lambda code, is_target, trial: [trial, code, is_target], True),
    ],
    ids=["from zero", "two ranges", "target offset", "three channels"],
)
def test_codes_are_worked_out_and_info_prints_what_reads_them(cli, tmp_path, marker, targets):
    path = write_xdf(tmp_path / "run.xdf", EEG, [(onset, *marker(*facts)) for onset, *facts in FLASHES])
    assert_is_the_run(read(path, DEFAULT_LAYOUT), targets=targets)
    (shown,) = (own for own in cli("info", path, "--layout", DEFAULT_LAYOUT).out_lines if "--dialect" in own)
    assert_is_the_run(read(path, DEFAULT_LAYOUT, shlex.split(shown)[-1]), targets=targets)
    assert f"--layout 6x6 --dialect {shlex.split(shown)[-1]}" in cli("info", path).out


@pytest.mark.parametrize(
    "trigger",
    [
        line(),
        line(width=1),
        line(lambda code, _: 65280 + code, idle=65280),
        line(lambda code, _: 255 - code, idle=255),
        line(lambda code, _: code + (1 << 20), idle=1 << 20),
        line(lambda code, _: 0.3125 * code),
        np.where(np.diff(line(), prepend=0) > 0, line().astype(int) & 0b0101, line()),
    ],
    ids=["plain", "one sample", "high bits", "inverted", "status bits", "in volts", "bits that settle late"],
)
def test_a_trigger_line_in_the_eeg_under_any_name(tmp_path, trigger):
    path = write_xdf(tmp_path / "run.xdf", {"amp": ((*RUN.channels, "X1"), np.column_stack((RUN.signal, trigger)))})
    (recording,) = read(path, DEFAULT_LAYOUT)
    assert "trigger=X1" in recording.description
    flashes = [flash for trial in recording.trials() for flash in trial.flashes]
    assert [GRID.code(flash.cells, rows_first=True) for flash in flashes] == [code for _, code in PLAIN]
    assert [flash.onset for flash in flashes] == pytest.approx([onset for onset, _ in PLAIN], abs=1.1 / 256)


def test_a_trigger_line_reads_the_same_in_any_chunks():
    levels, reader = np.array([0, 0, 0, 1, 7, 7, 7, 6, 0, 0, 5, 0, 3, 3, 9, 9, 0, 0, 0]), TriggerLine()
    live = [mark for at in range(len(levels)) for mark in reader.read(np.array([at]), levels[at : at + 1])]
    assert live == trigger_changes(levels) == [(4, "7"), (10, "5"), (12, "3"), (14, "9")]


def test_annotations_that_list_the_symbols(tmp_path):
    notes = [(onset, "".join(GRID.symbols[cell] for cell in GRID.line(code, rows_first=True))) for onset, code in PLAIN]
    for trial in RUN.trials():
        notes += [
            (trial.flashes[0].onset - 1, f"#Tgt{GRID.symbols[trial.target]}_RC01"),
            (trial.flashes[0].onset - 0.5, "#start"),
        ]
    assert_is_the_run(read(write_edf(tmp_path / "run.edf", sorted(notes)), DEFAULT_LAYOUT), targets=True)


@pytest.mark.parametrize("name", ["sub-1_task-a_events.tsv", "other.csv"])
def test_events_in_a_side_file(tmp_path, name):
    path = write_edf(tmp_path / "sub-1_task-a_eeg.edf")
    rows = [("onset", "duration", "trial_type", "value"), ("n/a", 0, "note", "n/a")]
    rows += [(onset, 0.1, "target" if is_target else "other", code) for onset, code, is_target, _ in FLASHES]
    separator = "\t" if name.endswith("tsv") else ","
    (tmp_path / name).write_text("\n".join(separator.join(map(str, row)) for row in rows))
    assert_is_the_run(read(path if name.endswith("tsv") else f"{path}:{name}", DEFAULT_LAYOUT), targets=True)


@pytest.mark.parametrize("is_old", [False, True])
def test_an_eeglab_set(tmp_path, is_old):
    content = {
        "srate": 256.0,
        "nbchan": 8.0,
        "trials": 1.0,
        "data": "renamed.fdt" if is_old else RUN.signal.T,
        "chanlocs": np.array([(name,) for name in RUN.channels], [("labels", "O")]),
        "event": np.array(
            [(f"S{code:3}" if is_old else float(code), onset * 256 + 1) for onset, code in PLAIN],
            [("type", "O"), ("latency", "O")],
        ),
    }
    (tmp_path / "run.fdt").write_bytes(RUN.signal.astype("<f4").tobytes())
    savemat(tmp_path / "run.set", {"EEG": content} if is_old else content)
    assert_is_the_run(read(tmp_path / "run.set", DEFAULT_LAYOUT))


EXG = tuple(f"EXG Channel {number}" for number in range(8))
COUNTER, PULSES, ZEROS = np.arange(len(TIMES)) % 256, line(width=1), np.zeros((len(TIMES), 13))
# As a dongle delivers them: many samples at once.
ARRIVALS = 1.7e9 + np.ceil(TIMES * 8) / 8


def test_the_openbci_gui_and_brainflow(tmp_path):
    above = "%OpenBCI Raw EXG Data\n%Number of channels = 8\n%Sample Rate = 256 Hz\n%Board = Cyton"
    header = ["Sample Index", *EXG, "Accel Channel 0", "Timestamp", "Marker Channel"]
    columns = (COUNTER, RUN.signal, RUN.signal[:, 0] / 9, ARRIVALS, PULSES)
    gui = write_table(tmp_path / "gui.txt", header, *columns, separator=", ", above=above)
    raw = write_table(tmp_path / "raw.csv", [], COUNTER, RUN.signal, ZEROS, ARRIVALS, PULSES, separator="\t")
    for path in (gui, raw):
        (recording,) = read(path, DEFAULT_LAYOUT)
        assert_is_the_run([recording], channels=EXG)
        assert len(recording.channels) == 8


@pytest.mark.parametrize("marker", ["MarkerValueInt", "marker value int"])
def test_emotivpro(tmp_path, marker):
    header = [
        "Timestamp",
        "EEG.Counter",
        *(f"EEG.{name}" for name in RUN.channels),
        "EEG.Battery",
        marker,
        "CQ.Fz",
    ]
    columns = (1.7e9 + TIMES, COUNTER, RUN.signal, 90 - TIMES, PULSES, COUNTER % 3)
    (recording,) = read(
        write_table(tmp_path / "run.csv", header, *columns, above="title:run, version:2.1"), DEFAULT_LAYOUT
    )
    assert_is_the_run([recording])
    assert len(recording.channels) == 8


def flashes_of(recording):
    flashes = ((flash, trial) for trial in recording.trials() for flash in trial.flashes)
    return [(own.onset, GRID.code(own.cells, rows_first=True), trial.target in own.cells, 0) for own, trial in flashes]


def test_muse_lsl_with_target_flags_alone_trains_but_does_not_spell(tmp_path, calibration, word):
    n_times = len(calibration.signal)
    flags = line(lambda _, is_target: 1 + is_target, 1, flashes=flashes_of(calibration), n_times=n_times)
    header = ["timestamps", *calibration.channels, "Right AUX", "Marker0"]
    stamps = (1.7e9 + np.arange(n_times) / 256).round(3)
    path = write_table(tmp_path / "run.csv", header, stamps, calibration.signal, calibration.signal[::-1, 0], flags)
    model = p300flow.train(path, layout=DEFAULT_LAYOUT)
    assert (model.estimate.auc > 0.88, model.estimate.accuracy, len(model.montage.channels)) == (True, [], 8)
    assert text_of(p300flow.spell(word, model, inline=True)) == "YES"
    assert {own.reason for own in p300flow.spell(path, model, inline=True)} == {
        "the markers say only which flashes were targets, and not what lit"
    }


def test_two_amplifiers_are_joined_when_both_are_named(tmp_path):
    halves = {"a": (RUN.channels[:4], RUN.signal[:, :4]), "b": (RUN.channels[4:], RUN.signal[:, 4:])}
    path = write_xdf(tmp_path / "run.xdf", halves, PLAIN)
    assert_is_the_run(read(f"{path}:a,b", DEFAULT_LAYOUT))
    with pytest.raises(InputError, match=r"run\.xdf:a,b to join them"):
        read(path, DEFAULT_LAYOUT)


@pytest.mark.parametrize("declared", [512, 200, 128])
def test_a_declared_rate_that_the_stamps_contradict(tmp_path, caplog, declared):
    assert_is_the_run(read(write_xdf(tmp_path / "run.xdf", EEG, PLAIN, declared), DEFAULT_LAYOUT))
    assert f"declares {declared} Hz, but its stamps show 256 Hz" in caplog.text


@pytest.mark.parametrize("seconds", [0.1, 3.0])
def test_lost_samples_cost_only_the_flashes_that_they_touch(tmp_path, model, word, seconds):
    times, flashes = np.arange(len(word.signal)) / 256, flashes_of(word)
    codes = line(width=1, flashes=flashes, n_times=len(times))
    flags = line(lambda _, is_target: is_target, 1, flashes=flashes, n_times=len(times))
    kept = (times < 30.1) | (times >= 30.1 + seconds)
    header = ["time", *word.channels, "marker", "target"]
    path = write_table(tmp_path / "run.csv", header, *(own[kept] for own in (times, word.signal, codes, flags)))
    (recording,) = read(path, DEFAULT_LAYOUT)
    decisions = p300flow.spell(recording, model, settings={"vote.confidence": None}, inline=True)
    assert recording.target_text() == text_of(decisions) == "YES"
    assert decisions[1].flashes >= 120 - (seconds + 0.8) / 0.175


def test_bci2000s_percent_sign_and_old_grid_sizes(tmp_path):
    content = bci2000_bytes("int16")
    header = (
        content[:2000]
        .replace(b" _ _", b" %% %%")
        .replace(b"intlist NumMatrixColumns= 1 6", b"int NumMatrixColumns= 6 5 0 9")
    )
    (tmp_path / "run").write_bytes(header[:2000].ljust(2000) + content[2000:])
    assert_is_small(recordings := read(tmp_path / "run"), "[none][none]", tolerance=0.051)
    assert recordings[0].trials()[0].layout.symbols[-1] == "%"
    assert len(CODES) == sum(len(trial.flashes) for trial in SMALL.trials())


@pytest.mark.parametrize("layout", ["123456", None])
def test_openvibe_labels_that_are_single_pictures(tmp_path, layout):
    notes, random = [], np.random.default_rng(0)
    for number, target in enumerate((3, 0)):
        items = [item for _ in range(4) for item in random.permutation(6)]
        codes = [code for item in items for code in (0x8205 if item == target else 0x8206, 0x8101 + item, 0x800B)]
        notes += [
            (1 + 8 * number + (index + 2) // 3 / 5 + (index + 2) % 3 / 100, str(code))
            for index, code in enumerate([0x8005, *codes, 0x8006])
        ]
    (recording,) = read(write_edf(tmp_path / "run.edf", notes), layout)
    assert [(own.target, len(own.layout.symbols), len(own.flashes)) for own in recording.trials()] == [
        (3, 6, 24),
        (0, 6, 24),
    ]


@pytest.mark.parametrize(
    ("leak", "cause"),
    [
        (lambda pulses, noise: pulses, "jumps between a few levels"),
        (lambda pulses, noise: 50 * pulses + noise, "sooner than a brain could"),
        (lambda pulses, noise: np.arange(len(pulses)) % 256, "as a counter does"),
    ],
)
def test_a_channel_is_judged_by_its_content(calibration, leak, cause):
    n_times = len(calibration.signal)
    pulses = line(lambda _, is_target: 1 + is_target, flashes=flashes_of(calibration), n_times=n_times)
    extra = leak(pulses, np.random.default_rng(0).normal(size=n_times))
    leaky = replace(
        calibration, signal=np.column_stack((calibration.signal, extra)), channels=(*calibration.channels, "C3")
    )
    model = p300flow.train(leaky)
    assert model.montage.channels == calibration.channels
    assert [cause in warning for warning in model.estimate.warnings] == [True]
    assert model.estimate.is_ready


@pytest.mark.parametrize(("lag", "cause"), [(0, "before a brain could respond"), (77, "too good to be EEG")])
def test_a_calibration_that_no_brain_gave_is_distrusted(calibration, lag, cause):
    pulses = line(lambda _, is_target: is_target, 12, flashes=flashes_of(calibration), n_times=len(calibration.signal))
    estimate = p300flow.train(
        replace(calibration, signal=calibration.signal + 200 * np.roll(pulses, lag)[:, None])
    ).estimate
    assert cause in estimate.doubt
    assert estimate.doubt in estimate.warnings
    assert estimate.report().startswith("Do not trust")


def test_rows_that_are_taken_for_columns_are_found_out(tmp_path, calibration):
    markers = [(onset, (code + 5) % 12 + 1) for onset, code, *_ in flashes_of(calibration)]
    path = write_xdf(tmp_path / "run.xdf", {"amp": (calibration.channels, calibration.signal)}, markers)
    with pytest.raises(InputError, match="rows and columns are swapped"):
        p300flow.train(path, layout=DEFAULT_LAYOUT, text="QUICK_FOX5")
    settings = {"eeg.dialect": "rows=7..12,columns=1..6", "eeg.layout": DEFAULT_LAYOUT}
    assert p300flow.train(path, settings=settings, text="QUICK_FOX5").estimate.is_ready


@pytest.mark.parametrize(
    ("change", "dialect", "cause"),
    [
        (lambda code, count: [code - 1], "codes", "'0' came in place of flashes"),
        (
            lambda code, count: [code, 13, 14][count % 9 // 7 * (1 + count % 2) :][:1],
            "codes",
            "'13', '14' came in place",
        ),
        (lambda code, count: [code] * (code != 12), "rows=1..6,columns=7..12", "column 6 never flashed"),
        (
            lambda code, count: [code] * (code != 3 or count % 120 < 24),
            "codes",
            "row 3 flashed 2 times, and most others 10",
        ),
        (lambda code, count: [code + 20 * (code < 3)], "rows=1..6,columns=7..12,offset=20", "no cell in common"),
    ],
)
def test_trials_that_do_not_fit_give_no_letter_and_no_model(tmp_path, model, word, change, dialect, cause):
    flashes = enumerate(flashes_of(word))
    markers = [(onset, value) for count, (onset, code, *_) in flashes for value in change(code, count)]
    path = write_xdf(tmp_path / "run.xdf", {"amp": (word.channels, word.signal)}, markers)
    decisions = p300flow.spell(path, model, layout=DEFAULT_LAYOUT, dialect=dialect, inline=True)
    assert [(own.symbol, cause in own.reason) for own in decisions] == [(None, True)] * 3
    with pytest.raises(InputError, match=cause):
        p300flow.train(path, layout=DEFAULT_LAYOUT, dialect=dialect, text="YES")


def test_two_letters_in_one_trial_are_left_out_of_a_calibration(tmp_path, calibration):
    markers = [(onset, code) for onset, code, *_ in flashes_of(calibration)]
    markers += [(trial.flashes[-1].onset + 0.1, 99) for trial in calibration.trials()[1:]]
    path = write_xdf(tmp_path / "run.xdf", {"amp": (calibration.channels, calibration.signal)}, sorted(markers))
    model = p300flow.train(path, layout=DEFAULT_LAYOUT, dialect="rows=1..6,columns=7..12,end=99", text="QICK_FOX5")
    assert model.estimate.letters == 8
    assert "trials 0 are left out" in model.estimate.warnings[0]
    assert "a pause of 2.2 s lies inside" in model.estimate.warnings[0]


def test_markers_of_another_grid_are_refused_with_the_cause(cli, tmp_path, model_file):
    path = write_xdf(tmp_path / "run.xdf", EEG, PLAIN)
    for command in (("spell", "--model", model_file), ("train", "-o", "out.model")):
        assert_refused(cli(*command, path, "--layout", "5X5"), "12 of its marker values", "5 by 5 layout has 10")


def test_nothing_given_is_passed_over_in_silence(tmp_path, caplog, model, word):
    caplog.set_level(logging.WARNING)
    (tmp_path / "run.dat").write_bytes(bci2000_bytes("int16"))
    read(f"{tmp_path / 'run.dat'}:test", dialect="codes")
    p300flow.train(RUN, text="HAT", settings={"eeg.chunk": 5}, layout="ABC DEF")
    p300flow.spell(word, model, repetitions=12, settings={"vote.language": "english"}, inline=True)
    for phrase in (
        "called 'test', so that is not used",
        "no markers that a dialect could read",
        "'HAT' contradicts the recordings' own targets, 'HIT'",
        "the setting eeg.chunk is not used",
        "a Recording has its trials already",
        "12 repetitions are asked for, but a trial has only 10",
        "the language is not used",
    ):
        assert phrase in caplog.text
    for attempt in (p300flow.check, lambda graph, settings: p300flow.train(RUN, settings=settings)):
        with pytest.raises(InputError, match="cannot read klingon"):
            attempt("default", {"vote.language": "klingon"})
    assert parse_layout("6X6") == parse_layout("6x6")
    with pytest.raises(InputError, match="100 by 100 has more than"):
        parse_layout("100x100")


@pytest.mark.parametrize(
    ("calibration_file", "text", "file", "expected"),
    [
        (None, None, "zero-based-codes/test.xdf", "TOPICS"),
        (None, None, "row-100-col-200/test.vhdr", "TOPICS"),
        ("target-offset-codes/cal.vhdr", None, "test.csv", "TOPICS"),
        ("multichannel-markers/cal.xdf", None, "multichannel-markers/test.xdf", "TOPICS"),
        (None, None, "trigger-channel-xdf/test.xdf", "TOPICS"),
        ("trg-leak/cal.xdf", "CAUSES", "trg-leak/test.xdf", "TOPICS"),
        ("target-nontarget-only/cal.csv", None, "test.csv", "TOPICS"),
        ("openvibe-single-images/cal.csv", None, "openvibe-single-images/test.csv", "433214"),
        (None, None, "erpbci-edf/test1.edf", "T"),
        ("openbci-gui-txt/cal.txt", "CAUSES", "openbci-gui-txt/test.txt", "TOPICS"),
        ("emotivpro-csv/cal.csv", "CAUSES", "emotivpro-csv/test.csv", "TOPICS"),
        ("openbci-gui-txt/cal.txt", "CAUSES", "brainflow-csv/test.csv", "TOPICS"),
        (None, None, "eeglab-set/test.set", "TOPICS"),
        (None, None, "bids-events/sub-01_task-test_eeg.edf", "TOPICS"),
        ("two-amplifiers/cal.xdf:ampA,ampB", "CAUSES", "test.csv", "TOPICS"),
        ("nominal-rate-double/cal.xdf", "CAUSES", "test.csv", "TOPICS"),
        (None, None, "bci2000-percent/test.dat", "%OPICS"),
    ],
)
def test_real_files(data, calibration_file, text, file, expected):
    layout, model = {"433214": "123456", "%OPICS": None}.get(expected, DEFAULT_LAYOUT), data / "field/person.model"
    if calibration_file:
        model = p300flow.train(f"{data}/field/{calibration_file}", layout=layout, text=text)
        assert (len(model.montage.channels), round(model.estimate.auc, 2), model.estimate.is_ready) == (8, 0.97, True)
    decisions = p300flow.spell(
        data / "field" / file, model, layout=layout, settings={"vote.confidence": None}, inline=True
    )
    assert text_of(decisions) == expected


def test_a_real_target_offset_gives_the_targets(cli, data):
    shown = cli("info", data / "field/target-offset-codes/cal.vhdr", "--layout", DEFAULT_LAYOUT, "--json")
    assert json.loads(shown.out)["targets"] == "CAUSES"


def test_sensors_reads_a_recording_by_the_description_in_its_graph(cli, tmp_path):
    path = write_xdf(tmp_path / "run.xdf", EEG, PLAIN)
    source = {"layout": DEFAULT_LAYOUT, "dialect": "rows=1..6,columns=7..12,text=HIT"}
    graph = write_graph(tmp_path, extends="cecotti-2011", nodes={"eeg": source})
    (result,) = cli("sensors", path, "--graph", graph, "--json").decisions
    assert result["ranking"] == list(p300flow.sensors(RUN).ranking)
