import os
import random
import stat
from threading import Event
from types import SimpleNamespace

import numpy as np
import pygame
import pytest
import soundfile
from scipy import ndimage

import p300flow
from cohorts import panel_days
from p300flow import InputError
from p300flow.catalogue import TOPICS
from p300flow.io.lsl.library import configuration
from p300flow.server.findings import Finding
from p300flow.server.launcher.health import for_front_ends
from p300flow.speller.app.person import PersonFiles, person_folder
from p300flow.speller.app.simulated_person import Script
from p300flow.speller.app.texts import PersonTexts
from p300flow.speller.window import briefings
from p300flow.speller.window.drawing import GOOD, Painter
from p300flow.speller.window.head import place_on_head
from p300flow.speller.window.lettering import Lettering, directed_runs
from p300flow.speller.window.pages import main_page, numbers_page, phrases_page, waking_page
from p300flow.speller.window.scenes import Grid, Overlay
from p300flow.speller.window.settings_file import parse_settings
from p300flow.speller.window.synthesis import as_wave, choose_voice
from p300flow.speller.window.trials import TrialRunner
from p300flow.speller.window.waking import Waking
from p300flow.text.editor import MOST_DRAFT, Editor
from p300flow.trials.frames import TrialStart
from p300flow.trials.layout import parse_layout

SETTINGS = parse_settings("")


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
        ('one_at_a_time = true\ngrid = ["YES * *"]', "at least two cells"),
        ('grid = ["YES NO CALL"]', "two or more rows"),
        ("pause = ", "line 1|end of document"),
        ("voice = \u201cde\u201d", "line 1 .* curly quotes"),
        ("# fine\npause\u00a0= 2", "line 2 .* no-break space"),
        ('pause = "2,5"', "without quotes, as in pause = 2.5"),
        ("pause = 2\npause = 3", "line 2 .* earlier line"),
        ("[labels]\ninterval = 0.2", "Move it above"),
        ("[labels]\nYES = 1", "labels must be"),
        ('command = "C:\\Users\\me"', "backslash"),
        ("pause = nan", "pause must be a number"),
        pytest.param("grid = " + "[" * 5000 + "]" * 5000, "too many brackets", id="nested"),
    ],
)
def test_bad_settings_are_named(tmp_path, text, complaint):
    (tmp_path / "settings.toml").write_text(text, "utf-8")
    with pytest.raises(InputError, match=f"settings.toml: .*({complaint})") as refusal:
        PersonFiles(tmp_path).settings()
    assert "Expected" not in str(refusal.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_settings_and_phrases_are_read_however_they_were_saved(tmp_path, encoding):
    (tmp_path / "settings.toml").write_bytes(
        'language = "fr.txt"\r\n[labels]\r\nYES = "Évidemment"\r\n'.encode(encoding)
    )
    (tmp_path / "phrases.txt").write_bytes("Ça\xa0va\r\n\r\nMerci".encode(encoding))
    files = PersonFiles(tmp_path)
    assert (files.settings().label("YES"), PersonTexts(tmp_path).phrases()) == ("Évidemment", ["Ça va", "Merci"])
    assert files.settings().language == str((tmp_path / "fr.txt").resolve())


def test_a_persons_files_are_private_and_a_damaged_model_is_passed_over(tmp_path, model):
    files = PersonFiles(tmp_path / "people" / "one")
    PersonTexts(files.folder).save(Editor("HÉLLO "))
    model.save(good := files.new_model())
    good.with_stem("later").touch()
    os.utime(good, (1, 1))
    assert (PersonTexts(files.folder).load()[0].draft, files.latest_model()) == ("HÉLLO ", good)
    if os.name == "posix":
        assert [stat.S_IMODE(path.stat().st_mode) for path in (files.folder, files.folder / "message.txt")] == [
            0o700,
            0o600,
        ]
    for name in ("../other", "a/b", "", ".."):
        with pytest.raises(InputError, match="may hold only"):
            person_folder(name, is_simulated=False)


@pytest.mark.parametrize("name", ["O'Brien", "O\u2019Brien", "राम", "प्रिया", "J. Smith", "Zoe\u0308", "山田・太郎"])
def test_names_in_any_script(name):
    assert person_folder(name, is_simulated=False).name == name


def test_a_second_speller_for_one_person_is_refused(tmp_path):
    with PersonFiles(tmp_path).in_use(), pytest.raises(InputError, match=r"is open for .* already"):
        PersonFiles(tmp_path).in_use().__enter__()
    with PersonFiles(tmp_path).in_use():
        pass


@pytest.mark.parametrize(
    ("text", "n_hazards"),
    [
        ("", 0),
        ("interval = 0.1", 0),
        ("interval = 0.09", 1),
        ('lit = "#ff2020"', 1),
        ('dim = "#800000"\ninterval = 0.07', 2),
    ],
)
def test_fast_or_red_flashes_are_hazards(text, n_hazards):
    assert len(parse_settings(text).hazards()) == n_hazards


@pytest.mark.parametrize("interval", [0.1, 0.15])
def test_the_pace_follows_the_clock_when_the_frame_rate_changes(interval):
    class Screen:
        """Measured at 60 Hz, whatever it does now."""

        frame_seconds, time, hertz = 1 / 60, 0.0, 60

        def show(self, scene, overlay, is_timed):
            self.time += 1 / self.hertz
            return self.time

        def now(self):
            return self.time

        def next_frame_at(self):
            return self.time + 1 / self.hertz

        def keys(self):
            return set()

    onsets, screen, settings = [], Screen(), parse_settings(f"interval = {interval}")
    link = SimpleNamespace(send=lambda event, stamp, symbols: onsets.append(stamp), obstacle=lambda: None, replies=list)
    composer = SimpleNamespace(overlay=Overlay, see_trouble=lambda cause, now: None)
    trials = TrialRunner(screen, link, settings, composer, Event(), random.Random(0))
    for screen.hertz in (60, 144, 240, 30):
        onsets.clear()
        for _ in range(10):
            trials._flash(Grid(numbers_page(settings), ""), [0])
        assert np.diff(onsets) == pytest.approx(interval, abs=0.021)
        assert np.diff(onsets).min() >= 0.098


def test_what_stops_or_spoils_the_flashing_is_told_in_a_carers_words():
    stalled = for_front_ends({"vote": "unlinked"}, True, {}, {})
    assert "node vote" in stalled["obstacle"]
    assert briefings.explain(stalled, stalled["obstacle_topic"]).startswith("The decoder is getting ready")
    for topic in TOPICS:
        status = for_front_ends({}, True, {topic: Finding("Jargon.", True)}, {})
        assert "Jargon" not in briefings.problem(status)
        assert status["obstacle"] is None or status["obstacle_topic"] in briefings.TROUBLES


def test_a_process_that_is_local_keeps_the_rest_of_its_lsl_configuration(tmp_path, monkeypatch):
    (tmp_path / "lab.cfg").write_text("[multicast]\nResolveScope = site\n[lab]\nSessionID = ward\nKnownPeers = {pc}\n")
    monkeypatch.setenv("LSLAPICFG", str(tmp_path / "lab.cfg"))
    lines = configuration((), is_local=True).splitlines()
    assert {
        "ResolveScope = machine",
        "ListenAddress = 127.0.0.1",
        "KnownPeers = {127.0.0.1}",
        "SessionID = ward",
    } < set(lines)


VOICES = [
    SimpleNamespace(id=name.lower(), name=name, languages=[code])
    for name, code in (
        ("Chinese (Mandarin, latin as English)", "cmn"),
        ("English (Caribbean)", "en-029"),
        ("English (Great Britain)", "en-gb"),
        ("Microsoft Hedda Desktop - German", "de-DE"),
        ("Kyoko", "ja_JP"),
    )
]


@pytest.mark.parametrize(
    ("name", "language", "place"),
    [
        ("english", "en", 2),
        ("", "en", 2),
        ("caribbean", "en", 1),
        ("", "de", 3),
        ("German", "en", 3),
        ("ja", "en", 4),
        ("", "zh", 0),
    ],
)
def test_the_voice_follows_the_language_or_its_name(name, language, place):
    assert choose_voice(VOICES, VOICES[2].id, name, language) is VOICES[place]
    assert choose_voice(VOICES, VOICES[2].id, "", "he") is choose_voice(VOICES, "", "nobody", "en") is None


def test_speech_is_read_whatever_kind_of_file_the_engine_wrote(tmp_path):
    samples = (9000 * np.sin(np.arange(2000) / 5)).astype(np.int16)
    soundfile.write(tmp_path / "in.wav", samples, 22050, "PCM_16", "LITTLE", "AIFF")
    assert b"AIFC" in (tmp_path / "in.wav").read_bytes()[:12]
    as_wave(tmp_path / "in.wav", tmp_path / "out.wav")
    assert (tmp_path / "out.wav").read_bytes()[:4] + (tmp_path / "out.wav").read_bytes()[
        44:
    ] == b"RIFF" + samples.tobytes()


def test_a_line_is_laid_out_in_the_order_that_its_script_is_read():
    first, second = "תן", "מים"
    assert directed_runs(f"{first} .5 6 {second}|", True) == [
        (f" {second}|", True),
        ("6", False),
        (" ", True),
        (".5", False),
        (f"{first} ", True),
    ]
    assert directed_runs(f"SAY {first} {second} NOW", False) == [
        ("SAY ", False),
        (f"{first} {second}", True),
        (" NOW", False),
    ]


def test_hebrew_begins_at_the_right_and_a_letter_that_no_font_has_is_named():
    pygame.font.init()
    lettering = Lettering("")
    assert lettering.missing("A \N{BULLET}\U00013000") == ["\U00013000"] * (
        not pygame.font.match_font("notosansegyptianhieroglyphs")
    )
    if lettering.missing("שלום"):
        pytest.skip("no font has Hebrew")
    begun, whole = (
        pygame.surfarray.array_alpha(lettering.fitted(text, 400, 99, 60, "#ffffff", False)) for text in ("של", "שלום")
    )
    left = begun.any(axis=1).argmax()
    assert left > 300
    np.testing.assert_array_equal(begun[left + 3 :], whole[left + 3 :])


@pytest.mark.parametrize("unit", ["W", "WWWWWW ", "MY BACK HURTS. "])
def test_the_longest_draft_is_on_the_screen_from_its_first_letter_to_its_last(unit):
    pygame.font.init()
    surface, draft = pygame.Surface((1280, 720)), (unit * MOST_DRAFT)[: MOST_DRAFT - 2]

    def drawn(text):
        Painter(surface, parse_settings("size = 2")).draw(Grid(numbers_page(SETTINGS), text))
        return pygame.surfarray.array3d(surface)

    usual = drawn(f"A{draft}A")
    for other in (f"V{draft}A", f"A{draft}V"):
        _, down = (drawn(other) != usual).any(axis=2).nonzero()
        assert 0.1 * 720 < down.min() < down.max() - 10 < 0.26 * 720 - 10


def test_every_phrase_can_be_reached():
    phrases = [f"Phrase {number}" for number in range(25)]
    pages = [phrases_page(SETTINGS, phrases, turn) for turn in range(4)]
    commands = ("Phrases", "Say again", "Restore", "Back", "Yes", "No", "Undo", "Call")
    assert {label for page in pages for label in page.labels} == {*phrases, *commands, ""}
    assert pages[3] == pages[0]


@pytest.mark.parametrize(
    "text", ["", 'grid = ["A B", "C D"]', 'grid = ["A B C", "YES D E"]', 'one_at_a_time = true\ngrid = ["YES NO"]']
)
def test_call_is_on_every_page_and_is_not_taken_lightly(text):
    settings = parse_settings(text)
    others = [numbers_page(settings), *(phrases_page(settings, ["Hello."] * count, 1) for count in (0, 13, 14, 40))]
    for page in (main_page(settings, []), waking_page(settings, 3), *others):
        cell = page.symbols.index("CALL")
        assert (page.action(cell, 0, settings).kind, len(page.symbols) % page.columns) == ("call", 0)
        assert cell in page.irreversible(would_retract=False)
    assert all({"YES", "NO", "UNDO"} <= {*page.symbols} for page in others)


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


def test_one_at_a_time_every_item_is_large_in_the_middle_and_only_a_faster_pace_needs_consent():
    pygame.font.init()
    surface, settings = pygame.Surface((1280, 720)), parse_settings("one_at_a_time = true")
    painter, page = Painter(surface, settings), main_page(settings, ["antidisestablishmentarianism"])

    def drawn(*lit):
        painter.draw(Grid(page, "HI", lit=frozenset(lit), is_flashing=True))
        return pygame.surfarray.array3d(surface)

    for item in range(-7, len(page.symbols)):
        across, down = (drawn() != drawn(item)).any(axis=2).nonzero()
        assert abs(across.min() + across.max() - 1280) < 80
        assert 280 < across.min() < across.max() < 1000
        assert down.min() > 220
    assert np.ptp((drawn() != drawn(page.symbols.index("E"))).any(axis=2).nonzero()[1]) > 150
    assert settings.hazards() == []
    assert "single_interval" in parse_settings("one_at_a_time = true\nsingle_interval = 0.3").hazards()[0]


def test_each_way_to_show_choices_has_its_own_models(tmp_path, model):
    files = PersonFiles(tmp_path)
    model.save(grid := files.new_model())
    assert files.latest_model(singly=True) is None
    model.save(single := files.new_model(singly=True))
    assert (files.latest_model(), files.latest_model(singly=True)) == (grid, single)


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
        Script(SimpleNamespace(editor=Editor(), spoken=[]), "Hi yo", Event()),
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
    decisions, seconds = [], 0.0
    for blocks in panel_days():
        idle = [block for block in blocks if block.trials()[0].target is None]
        decisions += p300flow.spell(idle, p300flow.train(blocks[len(blocks) // 2 :]), inline=True)
        seconds += sum(block.duration for block in idle)
    wakings = (Waking(7, random.Random(seed)) for seed in range(2000))
    false_starts = [
        any(waking.wakes(decision.index, decision.probability) for decision in decisions) for waking in wakings
    ]
    assert seconds > 600
    assert np.mean(false_starts) < 0.005
