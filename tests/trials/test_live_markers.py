"""Front ends that are joined late, restarted or misdescribed, over real LSL: the right letters, or none."""

import json
import shlex

import numpy as np
import pytest
from msgspec.structs import replace

import p300flow
from helpers import assert_refused
from live import replies
from p300flow.trials.layout import DEFAULT_LAYOUT, parse_layout
from p300flow.trials.markers.json_markers import Json

pytestmark = pytest.mark.slow

GRID = parse_layout(DEFAULT_LAYOUT)


@pytest.fixture(scope="module")
def hello():
    return p300flow.simulate("HELLO", sitting=1)


@pytest.fixture
def described(speller):
    def described(dialect, *options):
        return speller("--set", f"eeg.dialect={dialect}", "--set", f"out.dialect={dialect}", *options)

    return described


def codes(recording, form=lambda code: code):
    flashes = (flash for trial in recording.trials() for flash in trial.flashes)
    return [(flash.onset, form(GRID.code(flash.cells, rows_first=True))) for flash in flashes]


def words(code):
    return f"row{code}" if code < 7 else f"col{code - 6}"


def wait_for_letter(run, letter):
    run.wait_for(lambda: run.text.endswith(letter))
    return run.text


@pytest.mark.parametrize("dialect", ["codes,flashes=120", "rows=1..6,columns=7..12,flashes=120"])
def test_counted_codes_joined_in_mid_letter(described, send, hello, dialect):
    run = described(dialect)
    send(hello, codes(hello), begin=11, speed=20)
    assert wait_for_letter(run, "O") == "-ELLO"


def test_counted_codes_when_the_stimulator_is_restarted(described, send, hello):
    run = described("codes,flashes=120")
    first = send(hello, codes(hello), end=35, speed=20)
    first.wait_for_log("finished")
    run.wait_for_lines(1)
    first.kill()
    run.wait_for_log("markers lost")
    send(hello, codes(hello), speed=20)
    assert wait_for_letter(run, "O").replace("-", "") in ("HHELLO", "HELLO")
    assert run.text.endswith("ELLO")


@pytest.mark.parametrize("dialect", ["codes,flashes=120", "json"])
def test_the_source_is_restarted(described, send, dialect):
    recording = p300flow.simulate("HELLOWORLD", sitting=1)
    markers = codes(recording, str)
    if dialect == "json":
        markers = [marker for trial in recording.trials() for marker in Json().write(trial._replace(target=None))]
        # Only the first trial says what the layout is.
        markers[1:] = [(at, json.dumps(json.loads(own) | {"layout": None})) for at, own in markers[1:]]
    run = described(dialect, "--set", "vote.confidence=null")
    send(recording, markers, marker_format="string", speed=8, replies=None)
    run.wait_for_lines(1)
    run.nodes()["eeg"].kill()
    spelled = wait_for_letter(run, "D").replace("-", "")
    assert spelled[0] == "H"
    assert len(spelled) >= 4
    assert "HELLOWORLD".endswith(spelled[1:])


def test_text_markers_are_named_then_described_then_spelled(start, speller, described, send, word):
    deaf = described("codes")
    sender = send(word, codes(word, words), marker_format="string", speed=3)
    deaf.wait_for_log("'col1', 'col2', 'col3'")
    assert "none of them is read as a flash" in deaf.err
    deaf.stop()
    sender.kill()

    sender = send(word, codes(word, words), marker_format="string", signal=None, replies=None, speed=30)
    listener = start("streams", "--listen", "openvibeMarkers", "--layout", DEFAULT_LAYOUT, "--seconds", 200)
    sender.wait_for_log("finished")
    sender.kill()
    command = shlex.split(listener.finish().out)
    assert "eeg.dialect=rows=row1..row6,columns=col1..col6,flashes=120,pause=1.0,source=openvibeMarkers" in command

    run = speller(*command[3:], "--set", "eeg.signal=openvibeSignal", graph=command[2])
    sender = send(word, codes(word, words), marker_format="string")
    sender.wait_for_lines(6)
    assert replies(sender) == ["row5", "col1", "row1", "col5", "row4", "col1"]
    assert wait_for_letter(run, "S") == "YES"


@pytest.mark.parametrize("dialect", ["codes", "items=1..9"])
def test_a_board_of_single_items(described, send, dialect):
    person, random = p300flow.simulate("AAA", sitting=1), np.random.default_rng(0)
    # Item 5 flashes whenever the simulated person responds, and the other eight share the rest.
    others = iter([item for _ in range(99) for item in random.permutation([1, 2, 3, 4, 6, 7, 8, 9])])
    markers = [(onset, 5 if code in (1, 7) else next(others)) for onset, code in codes(person)]
    run = described(dialect, "--set", "eeg.layout=ABC DEF GHI")
    send(person, markers, speed=20)
    run.wait_for_lines(2)
    assert run.text[:2] == ("--" if dialect == "codes" else "EE")
    assert dialect != "codes" or "'7', '8', '9' came in place of flashes" in run.decisions[0]["reason"]


def test_an_eeg_stream_is_not_taken_for_markers_but_its_trigger_channel_is(speller, described, send, word):
    trigger = np.zeros((len(word.signal), 1))
    for onset, code in codes(word):
        trigger[round(onset * 256) :][:5] = code
    amplifier = replace(word, signal=np.hstack((word.signal, trigger)), channels=(*word.channels, "TRG"))
    sender = send(amplifier, markers=None, replies=None, speed=1)
    assert_refused(speller("--set", "eeg.markers=openvibeSignal").finish(), "is a signal, not markers", "trigger=")
    sender.kill()

    run = described("trigger=TRG,rows=1..6,columns=7..12,flashes=120")
    send(amplifier, markers=None)
    assert wait_for_letter(run, "S") == "YES"
