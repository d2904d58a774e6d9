"""Against what a real OpenViBE produced."""

import csv
import re
import shutil
import socket
import threading

import numpy as np
import pytest

import p300flow
from helpers import assert_refused, text_of
from p300flow import InputError
from p300flow.api import spell_frames
from p300flow.io.openvibe.connecting import connect
from p300flow.io.openvibe.importing import import_scenario
from p300flow.io.openvibe.models import imported_model
from p300flow.io.openvibe.scenario import read_scenario
from p300flow.io.sources.openvibe import OpenVibeSource
from p300flow.server.graph.graph_file import load_graph
from p300flow.signal.montage import find_channels
from p300flow.trials.frames import Decision, Score, TrialEnd, TrialStart
from p300flow.trials.layout import parse_layout
from p300flow.trials.markers.openvibe import STOCK_LAYOUT, OpenVibe
from p300flow.trials.markers.reader import CheckedReader

CHANNELS = ("Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8")


@pytest.fixture
def golden(data):
    return data / "openvibe/golden"


@pytest.fixture
def edited(golden, tmp_path):
    """A copy of a trained scenario with a Channel Selector, in which some text is replaced."""
    shutil.copytree(golden / "trained", tmp_path / "lab", copy_function=shutil.copyfile)

    def edited(*pairs):
        text = (golden / "trained/select-negative.xml").read_text()
        for old, new in pairs:
            assert f"<Value>{old}</Value>" in text
            text = text.replace(f"<Value>{old}</Value>", f"<Value>{new}</Value>")
        (tmp_path / "lab/select-negative.xml").write_text(text)
        return tmp_path / "lab/select-negative.xml"

    return edited


def assert_scores_agree(scenario, recording, expected, text):
    model = imported_model(import_scenario(scenario), None, None)
    frames = list(spell_frames(recording, model, inline=True, scores=True))
    scores = [frame.value for frame in frames if isinstance(frame, Score)]
    np.testing.assert_allclose(scores, np.loadtxt(expected, delimiter=",", skiprows=1)[:, 1], rtol=0, atol=1e-8)
    assert text is None or text_of(frame for frame in frames if isinstance(frame, Decision)) == text


@pytest.mark.parametrize(
    ("scenario", "recording", "text"),
    [
        *(
            (f"trained/{name}.xml", "speller.ov", "AB")
            for name in ("scenario", "select-all", "select-open", "select-negative")
        ),
        ("exported/scenario.xml", "speller.ov", None),
        ("matrix-file/scenario.xml", "speller.ov", "AB"),
        ("boundary-250hz/scenario.xml", "../mit/p300-train.ov", "2W"),
    ],
)
def test_an_import_scores_as_openvibe_did(golden, scenario, recording, text):
    assert_scores_agree(golden / scenario, golden / recording, (golden / scenario).with_name("scores.csv"), text)


@pytest.mark.parametrize(
    ("change", "before", "after"),
    [(("1:-1", "3:"), 2, 0), (("1:-1", "1:-2"), 0, 1), (("1:-1", "2:-3"), 1, 2), (("Select", "Select EEG"), 2, 1)],
)
def test_channel_lists_pick_the_same_eight_among_others(golden, edited, change, before, after):
    (own,) = p300flow.read(golden / "speller.ov")
    signal = np.pad(own.signal, ((0, 0), (before, after)), constant_values=5.0)
    names = (*("EOG", "Counter")[:before], *own.channels, *("Status", "Battery")[:after])
    wider = p300flow.Recording(signal, own.rate, names, own.unit, own.events)
    assert_scores_agree(edited(change), wider, golden / "trained/scores.csv", "AB")


def test_channel_ranges():
    assert [find_channels([entry], CHANNELS) for entry in ("#7:", "#:2", "#-1", "#-3:-2")] == [
        [6, 7],
        [0, 1],
        [7],
        [5, 6],
    ]


@pytest.mark.parametrize(
    "change",
    [
        ("Select", "Blend"),
        ("Smart", "Fuzzy"),
        ("1:-1", "Fz:Cz"),
        ("OVTK_StimulationId_VisualStimulationStart", "OVTK_StimulationId_Beep"),
    ],
)
def test_a_setting_that_is_not_understood_stops_the_import(edited, change):
    with pytest.raises(InputError, match="not understood"):
        import_scenario(edited(change))


def test_a_missing_matrix_file_gives_no_model(golden, tmp_path):
    shutil.copytree(golden / "matrix-file", tmp_path / "lab", ignore=shutil.ignore_patterns("*.txt"))
    with pytest.raises(InputError, match=r"xdawn-matrix\.txt is missing"):
        imported_model(import_scenario(tmp_path / "lab/scenario.xml"), None, None)


@pytest.mark.parametrize(("name", "tolerance"), [("speller.ov", 0), ("speller.csv", 1e-4), ("speller.gdf", 0.01)])
def test_each_writers_recording(golden, name, tolerance):
    (own,) = p300flow.read(golden / name)
    assert (own.rate, own.channels, own.target_text(), len(own.signal)) == (256, CHANNELS, "AB", 6976)
    assert own.signal[0, 0] == pytest.approx(-467.3478698730469, abs=tolerance)
    assert [len(trial.flashes) for trial in own.trials()] == [36, 36]
    assert own.trials()[0].flashes[0].onset == pytest.approx(4.999514, abs=1 / 256)


@pytest.mark.parametrize(
    ("name", "rate", "n_samples", "first", "n_markers"),
    [
        ("server-speller.bin", 256, 8160, -467.404541015625, 318),
        ("server-oscillator.bin", 512, 480, 0.8205628991127014, 477),
    ],
)
def test_the_servers_own_bytes(golden, name, rate, n_samples, first, n_markers):
    with socket.create_server(("127.0.0.1", 0)) as server:
        arrivals = []

        def serve():
            with server.accept()[0] as client:
                client.sendall((golden / name).read_bytes())

        threading.Thread(target=serve, daemon=True).start()
        for arrival in OpenVibeSource(port=server.getsockname()[1])._read(threading.Event()):
            if type(arrival).__name__ == "SignalLost":
                break
            arrivals.append(arrival)
    samples = np.concatenate([own.data for own in arrivals if hasattr(own, "data")])
    assert (arrivals[0].rate, len(samples), samples[0, 0]) == (rate, n_samples, first)
    assert sum(hasattr(own, "value") for own in arrivals) == n_markers


def answers(golden, layout, *names):
    """What p300flow sends back if it gets every letter right."""
    dialect, sent, start = OpenVibe(), [], None
    reader = CheckedReader(dialect.reader(layout))
    for number, name in enumerate(names):
        with (golden / "markers" / name).open() as file:
            rows = [(100 * number + float(row["date"]), row["code"]) for row in csv.DictReader(file)]
        for frame in (frame for date, code in rows for frame in reader.read(code, date)):
            start = frame if isinstance(frame, TrialStart) else start
            if isinstance(frame, TrialEnd):
                index = None if frame.problem else start.target
                sent.append(dialect.reply(Decision(0, None, index, 0, frame.problem, layout=layout, kind=frame.kind)))
    return sent


def test_a_scenario_that_is_stopped_in_mid_letter_leaves_no_answer_for_the_next(golden):
    _, stopped, *after = answers(golden, STOCK_LAYOUT, "cut.csv", "after.csv")
    assert stopped == []
    assert (
        "".join(STOCK_LAYOUT.symbols[6 * (int(row) - 0x8101) + int(column) - 0x8107] for row, column in after) == "OK"
    )


def test_the_script_passes_every_answer_of_a_7_by_7_grid_and_no_flash(data, golden):
    lupa = pytest.importorskip("lupa")
    script = connect(data / "openvibe/agpl/scenarios/xdawn-2.1/p300-xdawn-4-online.xml", "server", "own.lua").script
    with (golden / "markers/seven.csv").open() as file:
        codes = [int(row["code"]) for row in csv.DictReader(file)]
    passed, lua = [], lupa.LuaRuntime()
    box = {
        "keep_processing": lambda _: bool(codes),
        "get_stimulation_count": lambda *_: len(codes),
        "get_stimulation": lambda *_: codes[0],
        "remove_stimulation": lambda *_: codes.pop(0),
        "send_stimulation": lambda _, output, code, *__: passed.append(str(code)),
        "get_current_time": lambda _: 0,
        "sleep": lambda _: None,
    }
    lua.execute(script)
    lua.globals().process(lua.table_from(box))
    assert passed == [code for answer in answers(golden, parse_layout("7x7"), "seven.csv") for code in answer]
    assert [
        7 * (int(row) - 0x8101) + int(column) - 0x8108 for row, column in zip(passed[::2], passed[1::2], strict=True)
    ] == [0, 6, 15, 13]


@pytest.mark.parametrize("route", ["server", "lsl"])
@pytest.mark.parametrize(
    "name",
    [
        "xdawn-2.1/p300-xdawn-4-online.xml",
        "speller-2.1/p300-speller-3-online.xml",
        "xdawn-2013/p300-speller-4-online.xml",
    ],
)
def test_connect_writes_a_copy_with_no_decoder_and_one_link_to_the_display(cli, data, tmp_path, name, route):
    original = data / "openvibe/agpl/scenarios" / name
    shutil.copytree(original.parent, tmp_path / "lab", copy_function=shutil.copyfile)
    (tmp_path / "lab").chmod(0o755)
    run = cli("connect", f"lab/{original.name}", "--route", route)
    assert run.out.endswith(f"p300flow run openvibe-{route}\n"), run.err
    assert (tmp_path / "lab" / original.name).read_bytes() == original.read_bytes()
    copy = tmp_path / f"lab/{original.stem}-p300flow-{route}.xml"
    boxes = read_scenario(copy)
    kinds = {box.kind for box in boxes}
    assert not kinds & {"spatial", "classifier", "voting", "epoching", "filter"}
    assert kinds >= {"client", "stimulator", "display"}
    (display,) = (box for box in boxes if box.kind == "display")
    answering, _ = display.feeds[2]
    assert sorted(display.feeds) == [0, 1, 2]
    if route == "server":
        assert (answering.feeder(0)[0].kind, answering.feeder(0)[1]) == ("client", 2)
        assert answering.settings == [f"${{Player_ScenarioDirectory}}/{copy.stem}.lua"]
        assert copy.with_suffix(".lua").is_file()
    else:
        assert answering.settings == [load_graph("openvibe-lsl").nodes["out"].name]
    assert {"server": "(0xd6e3f48b, 0xbee3523a)", "lsl": "(0x8c5c26fc, 0x3ec93181)"}[route] in copy.read_text().lower()
    named = set(re.findall(r"<BoxIdentifier>(.*?)<", copy.read_text()))
    assert named <= set(re.findall(r"<Identifier>(.*?)<", copy.read_text()))
    assert_refused(cli("connect", f"lab/{original.name}", "--route", route), "exists already")


def test_export_lists_boxes_and_spell_says_how_it_differs_from_a_live_run(cli, golden):
    cli("train", golden / "speller.ov", "--graph", "openvibe-xdawn", "-o", "own.model")
    shown = cli("export", "own.model").out
    assert "accumulator counts" in shown
    assert "Signal Decimation: factor 4" in shown
    assert "standardiser" not in shown
    spell = ("spell", golden / "speller.ov", "--model", "own.model", "--inline", "--set", "vote.method=bayes")
    assert (
        "--set vote.confidence=null" in cli(*spell, "--set", "vote.abstain=never", "--set", "vote.confidence=0.5").err
    )
    assert "stopping early" not in cli(*spell, "--set", "vote.confidence=null").err
