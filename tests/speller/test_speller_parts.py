import os
import random
import stat
from threading import Event

import numpy as np
import pygame
import pytest
from scipy import ndimage

import p300flow
from cohorts import letters
from p300flow import InputError
from p300flow.core.frames import TrialStart
from p300flow.core.layout import parse_layout
from p300flow.sitting.person import PersonFiles, person_folder
from p300flow.sitting.simulated_person import Script
from p300flow.speller import briefings
from p300flow.speller.drawing import GOOD, Painter
from p300flow.speller.head import place_on_head
from p300flow.speller.message import UNKNOWN, Message
from p300flow.speller.pages import main_page, numbers_page, phrases_page, waking_page
from p300flow.speller.scenes import Grid
from p300flow.speller.settings import parse_settings
from p300flow.speller.waking import Waking

SETTINGS = parse_settings("")


def written(*symbols, before=""):
    """A symbol in small letters is a word cell's."""
    saved = []
    message = Message(before, saved.append)
    for trial, symbol in enumerate(symbols):
        message.add(trial, symbol, is_word=symbol.islower())
    assert saved[-1] == message.text
    return message


def test_words_punctuation_and_deleting():
    assert written("i", "W", "A", "want", "X", "BACKSPACE", "tea", ".", "ok", "DELETE_WORD").text == "I WANT TEA. "
    assert written("3", ".", "5", "SPACE", "D", "O", "N", "'", "don't").text == "3.5 DON'T "
    assert written("clear", "backspace").text == "CLEAR BACKSPACE "


def test_a_backspace_brings_back_what_was_cleared():
    assert written("hello", "CLEAR").text == ""
    assert written("hello", "CLEAR", "CLEAR", "BACKSPACE").text == "HELLO "


def test_corrections_fill_in_dots_and_replace_letters_and_nothing_else():
    message = written(UNKNOWN, UNKNOWN, "X")
    assert (message.shown, message.text) == (f"{UNKNOWN * 2}X", "X")
    for trial, symbol in ((0, "H"), (2, "Y"), (7, "Q"), (1, "CLEAR")):
        message.correct(trial, symbol, is_word=False)
    assert message.shown == f"H{UNKNOWN}Y"
    for trial in (3, 4):
        message.add(trial, "S")
    assert message.shown == "HYSS"


def test_it_speaks_what_is_new_or_else_the_last_sentence():
    message = written("i", "T", "E", before="GOOD DAY. ")
    assert message.to_speak() == "I TE"
    message.add(9, "A")
    assert [message.to_speak(), message.to_speak()] == ["TEA", "I TEA"]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("interval = 0.01", "interval"),
        ("intervall = 0.2", "intervall"),
        ('lit = "white"', "lit"),
        ("version = 2", "version"),
        ('grid = ["A B", "C"]', "rows of one length"),
        ('grid = ["A B", "C SPEEK"]', "SPEEK"),
        ('grid = ["A B", "C A"]', "2 times"),
        ("pause = ", "line 1|end of document"),
    ],
)
def test_bad_settings_are_named(tmp_path, text, complaint):
    (tmp_path / "settings.toml").write_text(text)
    with pytest.raises(InputError, match=f"settings.toml: .*({complaint})"):
        PersonFiles(tmp_path).settings()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_settings_and_phrases_are_read_however_they_were_saved(tmp_path, encoding):
    (tmp_path / "settings.toml").write_bytes(
        'language = "fr.txt"\r\n[labels]\r\nYES = "Évidemment"\r\n'.encode(encoding)
    )
    (tmp_path / "phrases.txt").write_bytes("Ça\xa0va\r\n\r\nMerci".encode(encoding))
    files = PersonFiles(tmp_path)
    assert (files.settings().label("YES"), files.phrases()) == ("Évidemment", ["Ça va", "Merci"])
    assert files.settings().language == str((tmp_path / "fr.txt").resolve())


def test_a_persons_files_are_private_and_a_damaged_model_is_passed_over(tmp_path, model):
    files = PersonFiles(tmp_path / "people" / "one")
    files.save_message("HÉLLO ")
    model.save(good := files.new_model())
    good.with_stem("later").touch()
    os.utime(good, (1, 1))
    assert (PersonFiles(files.folder).message(), files.latest_model()) == ("HÉLLO ", good)
    if os.name == "posix":
        assert [stat.S_IMODE(path.stat().st_mode) for path in (files.folder, files.folder / "message.txt")] == [
            0o700,
            0o600,
        ]
    for name in ("../other", "a/b", "", ".."):
        with pytest.raises(InputError, match="may hold only"):
            person_folder(name, is_simulated=False)


def test_every_phrase_can_be_reached():
    phrases = [f"Phrase {number}" for number in range(25)]
    pages = [phrases_page(SETTINGS, phrases, turn) for turn in range(4)]
    assert {label for page in pages for label in page.labels} == {*phrases, "Phrases", "Back", ""}
    assert pages[3] == pages[0]


def test_electrodes_are_where_they_belong():
    places = {name: place_on_head(name) for name in ("Cz", "Oz", "T3", "PO7", "PO8", "EEG_Fp2", "Channel 1")}
    assert (places["Cz"], places["Oz"], places["T3"], places["Channel 1"]) == ((0, 0), (0, 1), (-1, 0), None)
    assert places["PO7"] == pytest.approx((-places["PO8"][0], places["PO8"][1]))
    assert np.hypot(*places["PO7"]) == pytest.approx(1)
    assert places["EEG_Fp2"][0] > 0 > places["EEG_Fp2"][1]


def test_close_electrodes_do_not_hide_each_other():
    pygame.font.init()
    surface, names = pygame.Surface((1280, 720)), ["F7", "F5", "F3", "F1", "Fz", "F2", "Cz", "PO7", "Oz"]
    status = {"eeg": "Any", "electrodes": dict.fromkeys(names, "good")}
    Painter(surface, SETTINGS).draw(briefings.welcome(status, None, "", ""))
    green = (pygame.surfarray.array3d(surface) == pygame.Color(GOOD)[:3]).all(axis=2)
    patches, _ = ndimage.label(ndimage.binary_fill_holes(green))
    assert np.sum(np.bincount(patches.ravel())[1:] > 200) == len(names)


def test_a_flash_changes_its_own_cells_only_and_any_text_can_be_drawn():
    pygame.font.init()
    surface = pygame.Surface((1280, 720))

    def drawn(scene):
        Painter(surface, SETTINGS).draw(scene)
        return pygame.surfarray.array3d(surface)

    odd = "<b>\0\N{GRINNING FACE} " + "LONG " * 300
    pages = main_page(SETTINGS, ["antidisestablishmentarianism"]), numbers_page(SETTINGS), waking_page(SETTINGS, 4)
    for page in (*pages, phrases_page(SETTINGS, [odd], 0)):
        across, down = (drawn(Grid(page, odd)) != drawn(Grid(page, odd, lit=frozenset({0})))).any(axis=2).nonzero()
        assert across.max() < 1280 / page.columns + 18
        assert down.min() > 0.25 * 720
    status = {"eeg": odd, "electrodes": {"Cz": "good", "Pz": "flat", "Channel 3": "noisy"}}
    assert drawn(briefings.welcome(status, None, odd, "")).any()


@pytest.mark.parametrize(
    "texts",
    [
        ["", "J", "", "H", "HI "],
        ["HI ", "HI Z", "HI "],
        ["HI ", "HI Y", "HI YO "],
    ],
    ids=["an earlier mistake", "the slip is read as another mistake", "the slip is read as the right letter"],
)
def test_the_simulated_person_makes_its_slip_whatever_the_decoder_does(texts):
    script, layout = (
        Script(Message("", print), "Hi yo", Event()),
        parse_layout([["H", "I", "Y", "O", "X", "BACKSPACE"]]),
    )

    def wish(text):
        cell = script.wish(TrialStart(0.0, layout, text=text))
        return None if cell is None else layout.symbols[cell]

    assert [wish(text) for text in texts][-1] == "X"
    assert wish(texts[-1] + "X") == "BACKSPACE"
    assert wish(texts[-1]) != "X"


def test_only_three_sure_hits_in_a_row_wake():
    waking = Waking(9, random.Random(0))
    assert not any(waking.wakes(4, 0.999) for _ in range(500))
    assert not any(waking.wakes(waking.cell, probability) for probability in (0.5, 0.99, 0.99, 0.9, 0.99, 0.99))
    assert waking.wakes(waking.cell, 0.99)


@pytest.mark.slow
def test_real_idle_eeg_does_not_wake(data):
    """Each day's idle blocks, by a model of half that day, which is the case in which most of them type."""
    everything, decisions, seconds = letters("panel-A"), [], 0.0
    for day in range(3):
        blocks = [letter.recording for letter in everything if letter.day == day]
        idle = [block for block in blocks if block.trials()[0].target is None]
        decisions += p300flow.spell(idle, p300flow.train(blocks[len(blocks) // 2 :]), inline=True)
        seconds += sum(block.duration for block in idle)
    wakings = (Waking(7, random.Random(seed)) for seed in range(2000))
    false_starts = [
        any(waking.wakes(decision.index, decision.probability) for decision in decisions) for waking in wakings
    ]
    assert seconds > 600
    assert np.mean(false_starts) < 0.005
