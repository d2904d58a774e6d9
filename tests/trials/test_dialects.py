import json
import math
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from p300flow.trials.frames import Decision, Flash, Train, TrialEnd, TrialStart
from p300flow.trials.layout import parse_layout
from p300flow.trials.markers.codes import Codes
from p300flow.trials.markers.essentials import Essentials
from p300flow.trials.markers.json_markers import Json
from p300flow.trials.markers.lookup import read_marker
from p300flow.trials.markers.openvibe import STOCK_LAYOUT, OpenVibe
from p300flow.trials.recording import Trial

GRID = parse_layout("ABC DEF")
DIALECTS = [OpenVibe(), Essentials(), Essentials(0, "list"), Json(), Codes(text="E"), Codes("columns", 5, text="E")]


def read(dialect, markers, layout=GRID):
    reader = dialect.reader(layout)
    timed = [own if isinstance(own, tuple) else (index / 10, own) for index, own in enumerate(markers)]
    frames = [frame for onset, marker in timed for frame in read_marker(reader, str(marker), onset)]
    return [*frames, *reader.tick(math.inf)]


def outline(frames):
    """[ opens a trial and shows its target, ] ends it, ! aborts it, T asks for training, a list is a flash."""
    shapes = {
        TrialStart: lambda own: f"[{own.target}",
        TrialEnd: lambda own: "!" if own.problem else "]" if own.target is None else f"]{own.target}",
        Flash: lambda own: "".join(map(str, own.cells)),
        Train: lambda own: "T",
    }
    return " ".join(shapes[type(frame)](frame) for frame in frames)


def chosen(index, layout=GRID, **details):
    return Decision(0, None if index is None else layout.symbols[index], index, 5, layout=layout, **details)


@pytest.mark.parametrize("dialect", DIALECTS, ids=repr)
def test_what_a_dialect_writes_it_reads(dialect):
    flashes = [Flash(code / 8, GRID.line(code, rows_first=True)) for code in range(1, 6)]
    frames = read(dialect, dialect.write(Trial(GRID, flashes, 4)))
    assert (frames[0].layout, frames[0].target, frames[1:6], frames[6].problem) == (GRID, 4, flashes, None)


@pytest.mark.parametrize("dialect", DIALECTS, ids=repr)
@given(data=st.data())
def test_trials_open_and_close_in_pairs_whatever_is_sent(dialect, data):
    flashes = [Flash(0, GRID.line(code, rows_first=True)) for code in range(1, 6)]
    known = [marker for _, marker in dialect.write(Trial(GRID, flashes, 4))]
    odd = ["p300,m,0,0", "p300,m,6,1,9", '{"event":"flash"}', '{"event":"trial_start","layout":[]}', "nan", "1e999"]
    markers = data.draw(st.lists(st.sampled_from(known + odd) | st.text(max_size=8), max_size=40))
    shapes = {TrialStart: "(", Flash: "f", TrialEnd: ")", Train: ""}
    assert re.fullmatch(r"(\(f*\))*(\(f*)?", "".join(shapes[type(frame)] for frame in read(dialect, markers)))


START, STOP, FLASH, TARGET, ROW, COLUMN = 0x8005, 0x8006, 0x800B, 0x8205, 0x8101, 0x8107


@pytest.mark.parametrize(
    ("markers", "expected"),
    [
        ([ROW + 1, COLUMN + 2, START, TARGET, COLUMN + 2, 0x8311, 0, FLASH, ROW, FLASH, STOP], "[5 25 012 ]5"),
        ([f"{START}.0", ROW, COLUMN, STOP], "[None 012 03 ]"),
        ([ROW, FLASH, COLUMN, FLASH, STOP, START, ROW, FLASH, STOP], "[None 012 ]"),
        ([STOP, ROW, FLASH, STOP, COLUMN, FLASH, STOP], "[None 012 ] [None 03 ]"),
        ([START, ROW, FLASH, ROW + 1, COLUMN, FLASH, 0x8121, STOP], "[None 012 03 ]"),
        ([START, ROW, FLASH, 0x8002], "[None 012 ! T"),
        ([START, ROW, FLASH, COLUMN + 3, FLASH, ROW, FLASH, STOP], "[None 012 !"),
        (
            [0x8100, 0x8106, START, (1, ROW), (1, FLASH), (1, TARGET), (2, COLUMN), (2, FLASH), (2, TARGET), STOP],
            "[None 012 03 ]",
        ),
        ([START, (1, ROW), (1, FLASH), (1, TARGET), (2, COLUMN), (2, FLASH), (2, TARGET), STOP], "[None 012 03 ]0"),
    ],
    ids=[
        "announced target, drift markers",
        "labels alone",
        "joined in mid-trial",
        "no TrialStart",
        "surplus and echoed labels",
        "aborted",
        "grid larger than the layout",
        "stale flags",
        "target by flags",
    ],
)
def test_openvibe_grammar(markers, expected):
    assert outline(read(OpenVibe(), markers)) == expected


@pytest.mark.parametrize(
    ("dialect", "decision", "expected"),
    [
        (OpenVibe(), chosen(7, STOCK_LAYOUT), [0x8102, 0x8108]),
        (OpenVibe(), chosen(48, parse_layout("7x7")), [0x8107, 0x810E]),
        (OpenVibe(), chosen(None), [0x8100, 0x8107]),
        (OpenVibe(), chosen(None, reason="calibration", kind="calibration"), []),
        (Essentials(), chosen(2, probability=0.5), ["3:[0.1000 0.1000 0.5000 0.1000 0.1000 0.1000]"]),
        (Essentials(0, "list"), chosen(2), ["[2]"]),
        (Essentials(1, "plain"), chosen(2), ["3"]),
        (Essentials(), chosen(None), []),
        (Codes("rows"), chosen(5), [2, 5]),
        (Codes("columns"), chosen(3), [1, 5]),
        (Codes("items"), chosen(5), [6]),
        (Codes(), chosen(None), [0]),
    ],
)
def test_replies(dialect, decision, expected):
    assert dialect.reply(decision) == [str(marker) for marker in expected]


def test_essentials_counts_from_either_base_and_names_a_wrong_one():
    markers = ["Trial Started", "p300,m,6,1,0,1", "p300,s,6,1,5", "Trial Ends", "Training Complete"]
    assert outline(read(Essentials(0), markers)) == "[1 01 5 ] T"
    assert "index_base" in read(Essentials(1), markers)[1].problem


@pytest.mark.parametrize(
    ("dialect", "expected"),
    [
        (Codes("items", text="BA"), "[1 0 ] [0 1 2 3 4 ] T"),
        (Codes("items", flashes=2), "[None 0 1 ] [None 2 3 ] [None 4"),
        (Codes("items", flashes=2, pause=1), "[None 0 ! [None 1 2 ] [None 3 4 ]"),
    ],
)
def test_plain_codes_end_trials_by_pause_or_count(dialect, expected):
    assert outline(read(dialect, [(0, 1), (3, 2), (3.1, 0), (3.2, 3), (3.4, 4), (3.5, 99), (3.6, 5)])) == expected


def test_json_carries_any_layout_and_answers_with_the_trials_id():
    markers = [
        {"event": "trial_start", "layout": [["YES", "é"]], "target": "é", "id": "first"},
        {"event": "flash", "symbols": ["YES", 1]},
        {"event": "later addition"},
        {"event": "trial_end"},
        {"event": "trial_start"},
        {"event": "flash", "symbols": ["NO"]},
    ]
    frames = read(Json(), map(json.dumps, markers), layout=None)
    assert outline(frames) == "[1 01 ] [None !"
    assert "'NO' is not in the layout" in frames[-1].problem
    reply = json.loads(Json().reply(chosen(1, frames[0].layout, probability=0.9, label=frames[0].label))[0])
    assert reply.items() >= {"symbol": "é", "probability": 0.9, "id": "first", "stop": True}.items()
