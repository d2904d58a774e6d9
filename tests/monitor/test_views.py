"""What the page is given to show, without a browser."""

import itertools
import json

import numpy as np
import pytest

from helpers import chunks
from p300flow.decoding.model.notes import giving
from p300flow.monitor.board import Board
from p300flow.monitor.message import MOST_TEXT, Message
from p300flow.monitor.scope import Scope
from p300flow.monitor.traces import MOST_POINTS, Traces
from p300flow.server.frames import Chunk, Description
from p300flow.server.packing import pack, unpack
from p300flow.trials.frames import Belief, Correction, Decision, Epoch, Prompt, TrialStart
from p300flow.trials.layout import parse_layout

LAYOUT = parse_layout("H,X,I,HELLO BACKSPACE,SPEAK,UNDO,_")


def start(number, text=None):
    return TrialStart(10.0 * number, LAYOUT, text=text, words=(3,))


def decision(number, symbol, **more):
    cell, reason = (LAYOUT.cell(symbol), None) if symbol else (None, "why")
    return Decision(number, symbol, cell, 12, reason, began=10.0 * number, **more)


def board_after(*frames):
    board = Board(None, calibrating=False)
    for frame in frames:
        board.see(frame)
    return board


def view_of(*frames, **options):
    traces = Traces(**options)
    for frame in frames:
        traces.see(frame)
    return json.loads(json.dumps(traces.view(slice(None)), allow_nan=False))


def test_the_board_applies_backspaces_and_forgets_old_probabilities():
    board = board_after(*map(decision, itertools.count(), ("H", "X", None, None, "BACKSPACE", "I", None)))
    assert [(entry.text, entry.reason) for entry in board.entries] == [("H", None), ("I", None), ("", "why")]
    board.see(Belief(np.array([0.9, 0.1])))
    board.see(TrialStart(0, parse_layout("AB")))
    assert board.probabilities == []


def test_the_text_is_the_same_however_events_and_decisions_interleave():
    events = [start(0, "I "), Prompt("I X"), start(1), start(2), start(3)]
    fix = Correction(2, "H", 0, 0.99)
    decisions = [decision(0, "X"), decision(1, "BACKSPACE"), decision(2, "X"), decision(3, "HELLO", corrections=[fix])]
    for places in itertools.combinations(range(9), len(decisions)):
        links = iter(events), iter(decisions)
        assert board_after(*(next(links[place in places]) for place in range(9))).message.text == "I HELLO "


def test_a_word_waits_for_its_trials_start():
    board = board_after(start(0), decision(0, "H"), decision(1, "HELLO"))
    assert board.message.text == "H"
    board.see(start(1))
    assert board.message.text == "HELLO "


@pytest.mark.parametrize("command", ["SPEAK", "UNDO"])
def test_a_front_end_that_keeps_the_text_says_what_its_commands_do(command):
    board = board_after(start(0, "HI"), decision(0, command))
    assert board.message.text == "HI"
    board.see(Prompt(""))
    assert board.message.text == ""


def test_a_long_message_is_bounded_and_outlasts_lost_frames():
    message = Message()
    for number in range(1500):
        if number % 7:
            message.begin(start(number))
        if number % 11:
            message.decide(decision(number, "HI"[number % 2]))
    assert message.text == "".join("HI"[number % 2] for number in range(1500) if number % 11)[-MOST_TEXT:]
    assert len(message.turns) < 60


def test_the_former_persons_last_decision_is_not_the_new_ones():
    board = board_after(start(0), decision(0, "H", delay=0.05), start(1))
    board.revise(giving(None, given=1, person=1), "Ready.")
    board = unpack(pack(board))
    for frame in (start(2), decision(1, "I", delay=0.05)):
        board.see(frame)
    assert (board.message.text, board.delay, board.verdict, board.trials) == ("", None, None, 2)
    board.see(decision(2, "X"))
    assert board.message.text == "X"


def test_thinning_keeps_a_spike_and_shows_what_was_lost_whatever_the_chunks():
    signal = np.random.default_rng(0).normal(size=(20_000, 2)) + 5000
    signal[15_003, 0], signal[16_000:16_500, 1], signal[16_700, 1] = 5100, np.nan, np.inf
    one, other = (
        view_of(Description(1000, ("a", "b"), "mV"), *chunks(signal[:18_000], sizes), Chunk(19_000, signal[19_000:]))
        for sizes in ((7, 300), (5000,))
    )
    assert one == other
    spiked, lossy = (np.array(trace["values"], dtype=float) for trace in one["traces"])
    assert len(spiked) <= MOST_POINTS
    assert np.nanmax(spiked) * one["trace_scale"] == pytest.approx(100_000, rel=0.01)
    assert [np.isnan(own).sum() / one["trace_rate"] for own in (spiked, lossy)] == pytest.approx([1, 1.5], abs=0.06)


def test_outputs_with_little_in_them_are_drawn():
    stream = Description(256, ("a", "b"))
    assert view_of(Chunk(0, np.ones((9, 2)))) is None
    assert view_of(stream)["traces"] == [{"name": "a", "values": []}, {"name": "b", "values": []}]
    assert view_of(Description(256, ()), Chunk(0, np.ones((64, 0))))["traces"] == []
    assert {*view_of(stream, Chunk(0, np.full((64, 2), np.nan)))["traces"][0]["values"]} == {None}
    mixed = view_of(stream, Chunk(0, np.tile([[0, 7], [1000, 7]], (32, 1))), is_mixed=True)
    assert [(own["range"], own["latest"]) for own in mixed["traces"]] == [([0, 1000], 1000), ([7, 7], 7)]
    features = view_of(Description(32, ("a",), features=True), Epoch(0, (), np.array([[3.0, -3.0]])))
    assert [(own["name"], own["values"]) for own in features["traces"]] == [("#1", [1]), ("#2", [-1])]


@pytest.mark.parametrize(("rate", "channels"), [(2, ("Oz alpha",)), (256, ()), (256, ("VEOG",)), (25, ("Cz",))])
def test_a_source_need_not_be_eeg(rate, channels):
    scope, signal = Scope(has_trials=False), np.random.default_rng(0).normal(size=(10 * rate, len(channels)))
    for frame in (Description(rate, channels), *chunks(signal, (3,))):
        scope.see_signal(frame)
    assert scope.finding is None
    assert [trace["name"] for trace in scope.view()["traces"] if trace["values"]] == list(channels)
