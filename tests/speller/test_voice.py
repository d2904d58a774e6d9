"""The real voice, played into a file."""

import shutil
import threading

import numpy as np
import pygame
import pytest

from p300flow.speller.app.texts import PersonTexts
from p300flow.speller.window.carer_command import CarerCommand
from p300flow.speller.window.composer import Composer
from p300flow.speller.window.drawing import Painter
from p300flow.speller.window.pages import main_page
from p300flow.speller.window.scenes import Grid
from p300flow.speller.window.settings_file import parse_settings
from p300flow.speller.window.sounds import ALARM_CHANNEL, SPEECH_CHANNEL, TROUBLE_CHANNEL
from p300flow.speller.window.voice import Voice
from p300flow.text.editor import Action
from processes import wait_until

pytestmark = [pytest.mark.slow, pytest.mark.posix]
SETTINGS = parse_settings("")


@pytest.fixture
def composer(tmp_path, monkeypatch):
    if not shutil.which("espeak-ng"):
        pytest.skip("espeak-ng is not installed")
    monkeypatch.setenv("SDL_AUDIODRIVER", "dummy")
    voices = []

    def composer(name="", sample="", command=""):
        voices.append(voice := Voice(name, sample))
        voice.checked.result()
        return Composer(SETTINGS, PersonTexts(tmp_path), voice, CarerCommand(command, tmp_path))

    yield composer
    for voice in voices:
        voice.close()
    pygame.mixer.quit()


def playing(channel=SPEECH_CHANNEL):
    sound = pygame.mixer.Channel(channel).get_sound()
    return sound.get_length() if sound else 0


def test_a_no_does_not_wait_behind_a_long_speech_and_the_carer_can_stop_one(composer):
    speller, speech = composer(), Action("say", "This goes on and on. " * 100)
    speller.select(speech)
    wait_until(lambda: playing() > 100)
    speller.select(Action("say", "No, no, no, no."))
    assert playing() < 5
    wait_until(playing)
    speller.select(speech)
    wait_until(lambda: playing() > 100)
    speller.hush()
    assert not playing()


def test_the_alarm_sounds_until_it_is_answered(composer):
    speller = composer()
    speller.select(Action("call"))
    speller.hush()
    assert playing(ALARM_CHANNEL)
    speller.answer()
    assert not playing(ALARM_CHANNEL)


def test_trouble_has_a_sound_of_its_own_and_the_command_is_told_the_cause(composer, tmp_path):
    speller = composer(command="echo $P300FLOW_EVENT $(cat) >> told.part; mv told.part told.txt")
    for now in (1, 61):
        speller.see_trouble("No EEG.", now)
    assert (playing(TROUBLE_CHANNEL) > 3, playing(ALARM_CHANNEL)) == (True, 0)
    wait_until((tmp_path / "told.txt").exists)
    speller.answer()
    assert ((tmp_path / "told.txt").read_text(), playing(TROUBLE_CHANNEL)) == ("trouble No EEG.\n", 0)


def test_a_failed_utterance_is_not_sent_after_a_later_one(composer, tmp_path):
    speller = composer(command="test -e tried || { touch tried; exit 1; }; cat >> told.txt")
    before = set(threading.enumerate())
    speller.select(Action("say", "Yes"))
    wait_until(lambda: speller.overlay().alerts)
    speller.select(Action("say", "No"))
    wait_until(lambda: not any("_run_until_told" in own.name for own in set(threading.enumerate()) - before))
    assert (tmp_path / "told.txt").read_text() == "No\n"


def test_a_failed_call_is_tried_again_and_shown_until_it_is_answered(composer, tmp_path):
    speller = composer(command="test -e tried || { touch tried; exit 1; }; touch $P300FLOW_EVENT")
    speller.select(Action("call"))
    wait_until(lambda: speller.overlay().alerts)
    speller.select(Action("say", "Yes"))
    wait_until(lambda: all((tmp_path / name).exists() for name in ("said", "call")))
    assert "failed" in speller.overlay().alerts[0]
    speller.answer()
    assert not speller.overlay().alerts


@pytest.mark.parametrize(
    ("name", "sample", "chosen"),
    [
        ("english", "", "English"),
        ("", "Ich habe Durst. Bitte mach das Fenster auf.", "German"),
        ("", "אני רוצה מים", "Hebrew"),
    ],
)
def test_the_system_voice_follows_the_language(composer, caplog, name, sample, chosen):
    caplog.set_level("INFO")
    assert not composer(name, sample).overlay().alerts
    assert f"the voice is {chosen}" in caplog.text


@pytest.mark.parametrize("fault", ["voice", "loudspeaker"])
def test_what_cannot_be_heard_stays_on_the_screen(composer, monkeypatch, fault):
    monkeypatch.setenv("SDL_AUDIODRIVER", "dummy" if fault == "voice" else "absent")
    speller, surface, seen = composer("nobody" * (fault == "voice")), pygame.Surface((1280, 720)), []
    assert fault in speller.overlay().alerts[0]
    pygame.font.init()
    for action in (None, Action("say", "I am in pain."), Action("key", "A")):
        speller.select(action)
        Painter(surface, SETTINGS).draw(Grid(main_page(SETTINGS, []), ""), speller.overlay())
        seen.append(pygame.surfarray.array3d(surface))
    assert speller.overlay()[:2] == (("I am in pain.",), False)
    assert not np.array_equal(seen[0], seen[1])
    assert np.array_equal(seen[1], seen[2])


def test_the_carers_command_gets_the_text_as_text_and_its_failure_is_shown(composer, tmp_path):
    speller, text = composer(command="cat > got.txt; exit 3"), "$(touch made) `touch made`; é"
    speller.select(Action("say", text))
    assert "status 3" in wait_until(lambda: speller.overlay().alerts)[0]
    assert (tmp_path / "got.txt").read_text("utf-8") == f"{text}\n"
    assert not (tmp_path / "made").exists()
