"""`p300flow speller` in a real window, with a simulated person or a scripted back end."""

import json
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pygame
import pytest
from PIL import ImageGrab

from helpers import assert_refused
from p300flow.io.lsl.library import load_pylsl
from p300flow.speller.window import briefings
from p300flow.speller.window.drawing import FAULTY, Painter
from p300flow.speller.window.settings_file import parse_settings
from processes import is_gone, wait_until
from scripted_back_end import ScriptedBackEnd

pytestmark = [pytest.mark.slow, pytest.mark.posix, pytest.mark.timeout(600)]


@pytest.fixture
def screen(start, tmp_path):
    """The environment of a program that is to use a new X server, and to play its sound into a file."""
    if not all(map(shutil.which, ("Xvfb", "xdotool", "espeak-ng"))):
        pytest.skip("Xvfb, xdotool and espeak-ng are not all installed")
    # Without -noreset it starts afresh whenever its last client leaves, just as the next one connects.
    server = start("-displayfd", 1, "-screen", 0, "1280x720x24", "-nolisten", "tcp", "-noreset", program=["Xvfb"])
    server.wait_for_lines(1)
    (tmp_path / "quick.toml").write_text("interval = 0.133\npause = 0.8\nconfidence = 0.999\n")
    sound = {"SDL_AUDIODRIVER": "disk", "SDL_DISKAUDIOFILE": str(tmp_path / "sound.raw")}
    yield {"DISPLAY": f":{server.out.strip()}", "XDG_DATA_HOME": str(tmp_path / "data"), **sound}
    server.stop()


def press(screen, key):
    subprocess.run(["xdotool", "mousemove", "600", "400", "key", key], env=os.environ | screen, check=True)


def shows_that_flashing_has_stopped(screen):
    pygame.font.init()
    expected = pygame.Surface((1280, 720))
    Painter(expected, parse_settings("")).draw(briefings.trouble({}, "Any", "A"))
    title = np.s_[185:250, :700]
    seen = np.array(ImageGrab.grab(xdisplay=screen["DISPLAY"]))[title]
    return seen.any() and np.array_equal(seen, pygame.surfarray.array3d(expected).swapaxes(0, 1)[title])


def loudness(samples, n_steps=200):
    """The course of a sound's level, without the silence around it."""
    sounding = np.flatnonzero(np.abs(samples) > 300)
    return [np.abs(part).mean() for part in np.array_split(samples[sounding[0] : sounding[-1]].astype(float), n_steps)]


def espeak(text):
    wave = subprocess.run(["espeak-ng", "-s", "160", "--stdout", text], capture_output=True, check=True).stdout
    return np.frombuffer(wave[44:], "<i2")


def test_from_the_wheel_a_first_sitting_and_the_next(start, screen, installed, tmp_path):
    def sitting(text):
        options = ("--simulate", "--person", "Zoë", "--settings", "quick.toml", "--text", text)
        return start("speller", *options, program=[installed.with_stem("p300flow")], env=screen)

    first = sitting("Thank you").finish(timeout=500)
    assert (first.status, first.out.strip()) == (0, "THANK YOU"), first.err
    steps = (
        "calibration is over",
        "chose the word thank",
        "chose X",
        "chose BACKSPACE",
        "saying: THANK YOU",
        "resting",
        "awake",
    )
    place = 0
    for step in steps:
        place = first.err.find(step, place)
        assert place >= 0, f"{step!r} is missing or out of order in:\n{first.err}"
    assert "frames during flashing were dropped" in first.err
    heard = loudness(np.fromfile(tmp_path / "sound.raw", "<i2"))
    right, wrong = (np.corrcoef(heard, loudness(espeak(text)))[0, 1] for text in ("thank you", "go away now"))
    assert right > 0.9 > wrong

    second = sitting("very much")
    folder = tmp_path / "data" / "p300flow" / "simulated" / "Zoë"
    second.wait_for(lambda: "chose " in second.err and (folder / "message.txt").read_text())
    family = second.family()
    second.kill()
    assert "calibration letter" not in second.err
    wait_until(lambda: all(map(is_gone, family)))
    assert (folder / "message.txt").read_text().startswith("V")
    assert (folder / "said.txt").read_text() == "THANK YOU\n"
    assert [path for path in (folder, *folder.rglob("*")) if path.stat().st_mode & 0o077] == []


def test_one_at_a_time_a_simulated_person_writes_and_speaks(start, screen, tmp_path, model_file):
    (tmp_path / "singly.toml").write_text("one_at_a_time = true\npause = 0.8\n")
    options = ("--simulate", "--model", model_file, "--settings", "singly.toml", "--text", "Thank you")
    window = start("speller", *options, env=screen)
    window.wait_for(lambda: "saying: " in window.err, timeout=550)
    assert window.stop().out.strip() == "THANK YOU"


def test_a_lost_amplifier_and_a_killed_back_end_type_nothing_and_it_recovers(start, screen, model_file):
    def amplifier():
        return start("replay", "simulator", "--follow", "--dialect", "json", "--text", "A")

    def wait_for_a_letter_and_then_two_flashes():
        speller.wait_for_log("chose A", speller.err.count("chose A") + 1)
        markers.flush()
        events = []
        wait_until(
            lambda: (
                events.append(json.loads(markers.pull_sample()[0][0])["event"])
                or events[-3:] == ["trial_start", "flash", "flash"]
            )
        )
        return speller.err.count("chose ")

    person = amplifier()
    speller = start("speller", "--model", model_file, "--settings", "quick.toml", env=screen)
    speller.wait_for_log("the decoder is ready")
    person.wait_for_log("is watching")
    pylsl = load_pylsl()
    markers = pylsl.StreamInlet(pylsl.resolve_byprop("name", "p300flowMarkers")[0])
    markers.open_stream()
    assert markers.samples_available() == 0
    press(screen, "space")

    n_chosen = wait_for_a_letter_and_then_two_flashes()
    person.kill()
    speller.wait_for_log("flashing has stopped: No EEG")
    wait_until(lambda: shows_that_flashing_has_stopped(screen))
    assert speller.err.count("chose ") == n_chosen
    amplifier()

    n_chosen = wait_for_a_letter_and_then_two_flashes()
    back_end = next(process for process in speller.family() if "json-lsl" in process.cmdline())
    back_end.kill()
    speller.wait_for_log("flashing has stopped: p300flow's decoder is not running")
    wait_until(lambda: shows_that_flashing_has_stopped(screen))
    assert speller.err.count("chose ") == n_chosen

    wait_for_a_letter_and_then_two_flashes()
    family = speller.family()
    press(screen, "Escape")
    assert (speller.finish().status, set(speller.out.strip())) == (0, {"A"})
    wait_until(lambda: all(map(is_gone, family)))


def test_it_joins_a_graph_that_is_running_and_leaves_it_running(start, speller, screen):
    run = speller("--set", "vote.language=english", graph="json-lsl")
    person = start("replay", "simulator", "--follow", "--dialect", "json", "--text", "A")
    run.wait_for_log("waiting for the marker stream")
    window = start("speller", "--settings", "quick.toml", env=screen)
    window.wait_for_log("the decoder is ready")
    person.wait_for_log("is watching")
    press(screen, "space")
    window.wait_for_log("chose A")
    assert "joining the graph" in window.err
    assert (window.stop().status, run.status, run.text[0]) == (0, None, "A")


@pytest.fixture
def seated(start, screen, tmp_path):
    """Opens the window for one person, with those settings, and has a scripted back end decide for it."""
    back_ends, folder = [], tmp_path / "data" / "p300flow" / "people" / "O'Brien"

    def seated(settings=""):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "settings.toml").write_text(f"pause = 0.5\n{settings}")
        window = start("speller", "--join", "--person", "O'Brien", "--window", env=screen)
        back_ends.append(back_end := ScriptedBackEnd("ready"))
        return window, back_end

    seated.folder = folder
    yield seated
    for back_end in back_ends:
        back_end.close()


OTHER_WINDOW = """
import pygame
pygame.display.set_mode((50, 50))
print("is", pygame.display.get_wm_info()["window"], flush=True)
pygame.time.wait(200_000)
"""


def is_calling(screen):
    return ImageGrab.grab(xdisplay=screen["DISPLAY"]).getpixel((3, 360)) == pygame.Color(FAULTY)[:3]


def test_speech_undo_and_a_call_from_rest_through_a_restart(seated, screen, start):
    command = "command = 'echo $P300FLOW_EVENT $(cat) >> told.txt'\ndark_rest = 0.5"
    window, back_end = seated(command)
    (seated.folder / "blocked.txt").write_text("Die\n")
    back_end.completions = ["die", "not", "now"]
    back_end.wait_until(lambda: "the decoder is ready" in window.err)
    press(screen, "space")
    first = back_end.choose("not")
    assert "die" not in first["layout"]
    assert {first["layout"][cell] for cell in first["irreversible"]} == {"SPEAK", "YES", "NO", "CLEAR", "CALL"}
    for symbol in "OK":
        back_end.choose(symbol)
    back_end.choose("SPEAK", [(first, "now")])
    undo = back_end.choose("UNDO")
    assert (undo["text"], undo["layout"].index("UNDO") in undo["irreversible"]) == ("", True)
    assert back_end.choose("REST")["text"] == "NOT OK"
    back_end.choose("CALL")
    back_end.wait_until(lambda: is_calling(screen))
    assert_refused(
        start("speller", "--join", "--person", "O'Brien", env=screen).finish(), "is open for O'Brien already"
    )
    told = ["call Call", "said NOT OK", "said That was a mistake."]
    wait_until(lambda: sorted((seated.folder / "told.txt").read_text().splitlines()) == told)
    window.kill()
    back_end.close()

    window, back_end = seated()
    back_end.wait_until(lambda: "the decoder is ready" in window.err and is_calling(screen))
    press(screen, "Return")
    back_end.wait_until(lambda: not is_calling(screen))
    press(screen, "space")
    assert back_end.next_trial()["text"] == "NOT OK"
    assert (seated.folder / "said.txt").read_text() == "NOT OK\nThat was a mistake.\n"


def test_riskier_flashing_needs_consent_and_any_stops_for_another_window_or_a_failed_training(seated, screen, start):
    def xdotool(*arguments):
        return subprocess.check_output(["xdotool", *arguments], env=os.environ | screen, text=True)

    window, back_end = seated("interval = 0.08")
    back_end.wait_until(lambda: "Press Y" in window.err)
    press(screen, "space")
    press(screen, "Escape")
    assert "waiting for the carer" not in window.finish().err
    back_end.close()

    window, back_end = seated("interval = 0.08")
    back_end.wait_until(lambda: "Press Y" in window.err)
    press(screen, "y")
    back_end.wait_until(lambda: "the decoder is ready" in window.err)
    press(screen, "space")
    own = re.search(r"window:(\d+)", xdotool("getmouselocation"))[1]
    xdotool("windowfocus", "--sync", own)
    back_end.next_trial()
    other = start("-c", OTHER_WINDOW, program=[sys.executable], env=screen)
    xdotool("windowfocus", "--sync", back_end.wait_until(lambda: re.search(r"is (\d+)\n", other.out))[1])
    back_end.wait_until(lambda: "another window was chosen" in window.err)

    back_end.model = "calibrating"
    xdotool("windowfocus", "--sync", own)
    back_end.wait_until(lambda: window.err.count("the decoder is ready") == 2)
    press(screen, "space")
    # The window may begin one more trial before it hears of the change.
    assert any("target" in back_end.choose(None, calibration={"enough": True}) for _ in range(2))
    back_end.more = {"failed_trainings": 1}
    back_end.wait_until(lambda: "The calibration could not be used" in window.err)
