"""Whenever the person cannot call, someone is told. The clock moves one frame at a time."""

from random import Random
from threading import Event
from types import SimpleNamespace

import pytest

from p300flow.speller.app.person import PersonFiles
from p300flow.speller.app.texts import PersonTexts
from p300flow.speller.window import briefings
from p300flow.speller.window.composer import Composer
from p300flow.speller.window.conversation import Conversation
from p300flow.speller.window.scenes import Grid
from p300flow.speller.window.settings_file import parse_settings
from p300flow.speller.window.sounds import TROUBLE_CHANNEL
from p300flow.text.editor import Action


class Room:
    """The screen, the decoder, the loudspeaker and the command. It decides no trial, and starts with Space at 1 s.

    keys: by second. lost: whether the EEG is lost at a time.
    """

    frame_seconds, is_visible, n_frames, n_dropped, problem = 1 / 20, True, 0, 0, None
    status = {"model": "ready"}

    def __init__(self, folder, seconds, keys=(), lost=lambda now: False, is_calling=False):
        self.time, self.told, self.sounds, self.flashed_at = 0.0, [], [], 0.0
        self._keys, self._lost = {1: "space", **dict(keys), seconds: "escape"}, lost
        settings, command = parse_settings(""), SimpleNamespace(run=self._run, withdraw=str, answer=int, problem=None)
        self.composer = Composer(settings, PersonTexts(PersonFiles(folder).folder), self, command)
        self._is_calling_at = 5 if is_calling else None
        Conversation(self, self, settings, self.composer, Event(), Random(0)).run("")

    def now(self):
        return self.time

    def next_frame_at(self):
        return self.time + self.frame_seconds

    def show(self, scene, overlay, is_timed=False):
        self.time = self.next_frame_at()
        self.flashed_at = self.time if isinstance(scene, Grid) and scene.lit else self.flashed_at
        return self.time

    def keys(self):
        if self._is_calling_at and self.time > self._is_calling_at:
            self._is_calling_at = None
            self.composer.select(Action("call"))
        return {self._keys.pop(second) for second in list(self._keys) if second <= self.time}

    def obstacle(self):
        return "eeg" if self._lost(self.time) else None

    def replies(self):
        return []

    def send(self, event, stamp=0.0, **details):
        pass

    def stop(self):
        pass

    def sound_alarm(self, is_on, channel=None):
        self.sounds += [is_on] * (channel == TROUBLE_CHANNEL)

    def _run(self, event, text):
        self.told.append((event, text, self.time))


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"lost": lambda now: now > 10}, briefings.TROUBLES["eeg"]),
        ({"lost": lambda now: now > 10 and now % 10 > 1}, briefings.TROUBLES["eeg"]),
        ({"lost": lambda now: now > 10 and now % 12 < 3}, briefings.TROUBLES["eeg"]),
        ({"keys": {10: "away"}}, briefings.AWAY),
        ({"lost": lambda now: now > 10, "keys": {15: "away"}}, briefings.AWAY),
    ],
    ids=["no EEG", "EEG that comes and goes", "EEG that is mostly there", "a pop-up", "both"],
)
def test_someone_is_told_once_within_a_minute(tmp_path, fault, cause):
    room = Room(tmp_path, 200, **fault)
    ((event, text, at),) = room.told
    assert (event, text, 10 < at < 70, room.sounds) == ("trouble", cause, True, [True])


@pytest.mark.parametrize(
    "calm",
    [{}, {"lost": lambda now: 10 < now < 20}, {"keys": {10: "space", 30: "away"}, "lost": lambda now: now > 20}],
    ids=["an idle person", "a short loss", "a carer's pause"],
)
def test_nobody_is_told_of_what_is_no_trouble(tmp_path, calm):
    room = Room(tmp_path, 400, **calm)
    assert (room.told, room.sounds) == ([], [])


def test_a_carer_who_has_answered_is_told_again_if_it_is_not_mended(tmp_path):
    room = Room(tmp_path, 500, {50: "return"}, lambda now: 10 < now < 400)
    assert [round(at, -1) for *_, at in room.told] == [30, 350]
    assert (room.sounds, room.flashed_at > 480) == ([True, False, True, False], True)


@pytest.mark.parametrize("key", ["space", "return"])
@pytest.mark.parametrize(("lost", "keys"), [(lambda now: 10 < now < 60, {}), (lambda now: False, {10: "away"})])
def test_the_flashing_goes_on_once_an_alarm_is_answered_and_mended(tmp_path, key, lost, keys):
    room = Room(tmp_path, 80, keys | {50: key}, lost)
    assert (room.sounds, room.flashed_at > 70) == ([True, False], True)


def test_other_trouble_does_not_wait_for_the_reminder(tmp_path):
    room = Room(tmp_path, 140, {50: "return", 70: "away"}, lambda now: 10 < now < 55)
    assert [text for _, text, _ in room.told] == [briefings.TROUBLES["eeg"], briefings.AWAY]


def test_a_carer_can_ask_for_a_pause_while_the_eeg_is_off(tmp_path):
    room = Room(tmp_path, 400, {10: "away", 50: "space", 55: "space"}, lambda now: now > 20)
    assert room.sounds == [True, False]


def test_a_space_that_answers_a_call_lets_the_flashing_go_on_and_the_next_stops_it(tmp_path):
    room = Room(tmp_path, 30, {10: "space", 20: "space"}, is_calling=True)
    assert (room.composer.editor.is_calling, 19 < room.flashed_at < 20.1) == (False, True)
