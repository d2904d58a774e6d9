"""What the window does, on a clock that moves one frame at a time, with a back end that decides as it is told."""

import re
from collections import Counter
from random import Random
from threading import Event
from types import SimpleNamespace

import numpy as np
import pytest

from p300flow.speller.app.person import PersonFiles
from p300flow.speller.app.texts import PersonTexts
from p300flow.speller.window import briefings
from p300flow.speller.window.carer_command import CarerCommand
from p300flow.speller.window.composer import Composer
from p300flow.speller.window.conversation import MOST_UNDECIDED, MOST_UNKNOWN, Conversation
from p300flow.speller.window.scenes import Briefing
from p300flow.speller.window.settings_file import parse_settings


class Screen:
    """The carer presses Space at each of the first so many briefings, and Escape at the next."""

    frame_seconds, is_visible, n_frames, n_dropped = 1 / 60, True, 0, 0

    def __init__(self, n_starts):
        self.time, self.scene, self.briefings, self._n_starts = 0.0, None, [], n_starts

    def now(self):
        return self.time

    def next_frame_at(self):
        return self.time + self.frame_seconds

    def show(self, scene, overlay, is_timed=False):
        self.time, self.scene = self.next_frame_at(), scene
        self.briefings += [scene] * isinstance(scene, Briefing)
        return self.time

    def keys(self):
        if not isinstance(self.scene, Briefing):
            return set()
        return {"space" if len(self.briefings) <= self._n_starts else "escape"}


class BackEnd:
    """`script` is a generator that is sent each trial's start, and yields a symbol, or one with more for the reply."""

    def __init__(self, model, script, stop):
        self.status, self.completions, self.flashes = {"model": model}, [], []
        self.plan = []
        self._replies, self._script, self._stop = [], script(self), stop
        next(self._script)

    def obstacle(self):
        return None

    def replies(self):
        replies, self._replies = self._replies, []
        return replies

    def send(self, event, stamp=0.0, **details):
        if event == "suggest":
            self._replies.append({"event": "completions", "text": details["text"], "completions": self.completions})
        elif event == "trial_start":
            self._trial = details | {"layout": [symbol for row in details["layout"] for symbol in row]}
            self.flashes.append([])
            self._replies += [{"event": "plan", "id": details["id"], "first": 0, "flashes": self.plan}]
        elif event == "flash":
            self.flashes[-1].append((stamp, details["symbols"]))
            if len(self.flashes[-1]) == 20:
                self._decide(self._trial)

    def _decide(self, trial):
        try:
            symbol, more = choice if isinstance(choice := self._script.send(trial), tuple) else (choice, {})
        except StopIteration:
            self._stop.set()
        else:
            index = symbol and trial["layout"].index(symbol)
            self._replies.append({"event": "decision", "id": trial["id"], "index": index, "probability": 0.99, **more})


def correcting(*pairs):
    return {"corrections": [{"id": trial["id"], "index": trial["layout"].index(right)} for trial, right in pairs]}


@pytest.fixture
def converse(tmp_path, caplog):
    caplog.set_level("INFO")

    def converse(model, script, n_starts=1, seed=0, settings=""):
        settings, stop, screen = parse_settings(settings), Event(), Screen(n_starts)
        voice = SimpleNamespace(say=str, sound_alarm=bool, stop=int, problem=None)
        composer = Composer(settings, PersonTexts(PersonFiles(tmp_path).folder), voice, CarerCommand("", tmp_path))
        back_end = BackEnd(model, script, stop)
        Conversation(screen, back_end, settings, composer, stop, Random(seed)).run("")
        return SimpleNamespace(composer=composer, screen=screen, flashes=back_end.flashes)

    return converse


def test_corrections_reach_the_message_and_every_command_does_its_job(converse, caplog):
    def script(back_end):
        first = yield
        second = yield None
        wrong = yield None
        assert (first["text"], wrong["text"], wrong["plan"]) == (None, None, 0)
        back_end.status["model"], back_end.completions = "ready", ["room", "yes"]
        yield "X", correcting((first, "B"), (second, "E"))
        assert (yield "SPACE", correcting((wrong, "D")))["text"] == "BED "
        for symbol in ("room", "123", "4", "2", "BACK", "YES", "PHRASES", "PHRASE_1", "PHRASES", "BACK", "NO", "SPEAK"):
            following = yield symbol
        assert following["text"] == ""

    assert converse("learning", script).composer.spoken == ["BED ROOM 42"]
    assert re.findall("saying: (.*)", caplog.text) == ["Yes", "I need suction.", "No", "BED ROOM 42"]


def undecided(back_end):
    while True:
        yield None


def test_flashing_stops_for_the_carer_when_no_response_is_found(converse):
    run = converse("learning", undecided)
    assert (len(run.flashes), len(run.screen.briefings), run.composer.editor.text) == (MOST_UNKNOWN, 2, "")
    assert briefings.NOT_LEARNT in str(run.screen.briefings[-1])


def test_a_person_who_chooses_nothing_is_let_rest_and_wakes_on_three_hits(converse, caplog):
    def script(back_end):
        yield
        for _ in range(MOST_UNDECIDED):
            trial = yield None
        for _ in range(3):
            assert "A" not in trial["layout"]
            trial = yield "WAKE"
        yield "A"

    assert converse("ready", script).composer.editor.text == "A"
    assert re.findall("(resting|awake)\n", caplog.text) == ["resting", "awake"]


def test_a_calibration_ends_when_it_is_enough_and_types_nothing(converse):
    def script(back_end):
        targets = [(yield)["target"], (yield None, {"calibration": {"wanted": 2}})["target"]]
        assert len(set(targets)) == 2
        back_end.status["model"] = "ready"
        assert "target" not in (yield None, {"calibration": {"enough": True}})

    assert converse("calibrating", script).composer.editor.text == ""


def test_one_seed_gives_the_same_flashes_at_the_same_times(converse):
    first, again, other = (converse("learning", undecided, seed=seed).flashes for seed in (1, 1, 2))
    assert first == again != other


SINGLY = "one_at_a_time = true\n"


def test_one_at_a_time_has_the_same_words_undo_call_and_rest(converse, caplog):
    def script(back_end):
        back_end.completions = ["no", "i", "call", "water"]
        trial = yield
        assert (trial["singly"], trial["layout"][:2]) == (True, ["water", ""])
        for symbol in ("water", "X", "UNDO", "SPEAK", "CALL", "REST", "WAKE", "WAKE"):
            trial = yield symbol
        assert trial["layout"] == ["WAKE", "CALL"]
        yield "WAKE"
        yield "A"

    run = converse("ready", script, settings=SINGLY)
    assert (run.composer.spoken, run.composer.editor.text, run.composer.editor.is_calling) == (["WATER"], "A", True)
    assert max(len(cells) for trial in run.flashes for _, cells in trial) == 1
    assert np.diff([onset for trial in run.flashes for onset, _ in trial]).min() >= 1 / 3


def test_one_at_a_time_follows_a_plan_and_never_shows_two_cells_or_none(converse):
    def script(back_end):
        back_end.plan = [[10], [11, 25], [10], [12], [10]]
        yield
        yield "A"

    flashes = [cells for _, cells in converse("ready", script, settings=SINGLY).flashes[0][:5]]
    assert flashes == [[10], [11], [], [12], [10]]


def test_a_few_choices_are_shown_equally_often_among_fillers_whatever_the_plan(converse, caplog):
    def script(back_end):
        back_end.plan = [[0], [1], [2]] * 9
        assert (yield)["target"] in range(3)
        back_end.status["model"] = "ready"
        yield None, {"calibration": {"enough": True}}
        yield "NO"

    run = converse("calibrating", script, settings=f'{SINGLY}grid = ["YES NO CALL"]')
    for trial in run.flashes[:2]:
        assert Counter(tuple(cells) for _, cells in trial[:16]) == {(): 10, (0,): 2, (1,): 2, (2,): 2}
    assert re.findall("saying: (.*)", caplog.text) == ["No"]


def test_one_at_a_time_calibrates_on_eight_items_so_that_the_target_comes_often(converse):
    def script(back_end):
        trial = yield
        assert (len(trial["layout"]), len(trial["layout"][trial["target"]]), trial["plan"]) == (8, 1, 0)

    assert {cell for _, (cell,) in converse("calibrating", script, settings=SINGLY).flashes[0][:8]} == set(range(8))
