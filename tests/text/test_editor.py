"""What is said is what was shown. The editor is driven through the speller's own pages and a person's real files."""

import random
import shutil
import time
from pathlib import Path

import pytest

from p300flow.speller.app.person import PersonFiles
from p300flow.speller.app.texts import PersonTexts
from p300flow.speller.window.carer_command import CarerCommand
from p300flow.speller.window.composer import Composer
from p300flow.speller.window.pages import main_page, numbers_page, phrases_page
from p300flow.speller.window.settings_file import parse_settings
from p300flow.text.editor import MOST_DRAFT, MOST_KEPT, UNDO_SECONDS, UNKNOWN, Action, Editor, select
from processes import wait_until

MISTAKE = "That was a mistake."


class Heard:
    """Takes the voice's place."""

    problem = None

    def __init__(self):
        self.texts, self.is_ringing = [], False
        self.say = self.texts.append

    def sound_alarm(self, is_on):
        self.is_ringing = is_on


class Person:
    def __init__(self, folder, settings=None):
        self.folder, self.settings, self.voice, self.n_trials = folder, settings or parse_settings(""), Heard(), 0
        self.restart()

    def restart(self):
        self.composer = Composer(self.settings, PersonTexts(self.folder), self.voice, CarerCommand("", self.folder))

    @property
    def draft(self):
        return self.composer.editor.draft

    def action(self, symbol, trial):
        """A symbol in small letters or in brackets is a word, and one after # is on the page of numbers."""
        if symbol == UNKNOWN:
            return Action("key", UNKNOWN, trial)
        page, symbol = (numbers_page(self.settings), symbol[1:]) if symbol[0] == "#" else (None, symbol)
        page = phrases_page(self.settings, [], 0) if symbol in ("RESTORE", "AGAIN") else page
        is_word = (len(symbol) > 1 and symbol.islower()) or symbol[0] == "("
        page = page or main_page(self.settings, [symbol := symbol.strip("()")] * is_word)
        return page.action(page.symbols.index(symbol), trial, self.settings)

    def choose(self, symbols, corrections=()):
        """The corrections come with the last."""
        for left, symbol in enumerate(symbols.split(), 1 - len(symbols.split())):
            fixes = [self.action(right, trial) for trial, right in corrections if not left]
            self.edited = self.composer.select(self.action(symbol, self.n_trials), fixes)
            self.n_trials += 1
        return self

    def said(self):
        return (self.folder / "said.txt").read_text("utf-8").splitlines()


@pytest.fixture
def person(tmp_path):
    return Person(tmp_path)


@pytest.mark.parametrize(
    ("symbols", "draft"),
    [
        ("(i) W A want X BACKSPACE tea . ok DELETE_WORD", "I WANT TEA. "),
        ("#3 . #5 SPACE D O N ' don't", "3.5 DON'T "),
        ("clear backspace", "CLEAR BACKSPACE "),
        ("G I V E SPACE . #5 SPACE M L", "GIVE .5 ML"),
        ("give #. #5 ml", "GIVE .5 ML "),
        ("G I V E SPACE X BACKSPACE . #5", "GIVE .5"),
        ("take #2 SPACE . #5", "TAKE 2 .5"),
        ("stop . #5 more", "STOP. 5 MORE "),
        ("N O SPACE ? it", "NO? IT "),
        ("is - #5 #: #3 #0", "IS -5:30"),
        ("N O yes", "NO YES "),
        ("hello CLEAR", ""),
        ("hello CLEAR CLEAR BACKSPACE", "HELLO "),
        ("hello DELETE_WORD X UNDO UNDO", "HELLO "),
    ],
)
def test_words_marks_numbers_and_deleting(person, symbols, draft):
    assert person.choose(symbols).draft == draft == (person.folder / "message.txt").read_text()


def test_speak_says_the_whole_draft_and_nothing_that_was_said_before(person):
    person.choose("no SPEAK CLEAR no more pills SPEAK SPEAK BACKSPACE S SPEAK")
    assert person.voice.texts == ["no", "no more pills", "s"]
    assert person.said() == ["NO", "NO MORE PILLS", "S"] == list(person.composer.overlay().said)


def test_a_restart_does_not_count_the_draft_as_spoken(person):
    person.choose("(i) do not want").restart()
    assert person.choose("morphine SPEAK").voice.texts == ["i do not want morphine"]


def test_a_correction_that_comes_with_speak_is_not_spoken(person):
    assert person.choose("N O T SPACE O K SPEAK", [(2, "W")]).voice.texts == ["not ok"]
    assert person.choose("UNDO").draft == "NOT OK"


@pytest.mark.parametrize(
    ("symbols", "correction", "draft"),
    [
        ("(i) do X BACKSPACE not want", (2, "N"), "I DO NOT WANT "),
        ("(i) do not X BACKSPACE want", (3, "DELETE_WORD"), "I DO NOT WANT "),
        ("(i) do not X BACKSPACE want", (4, "DELETE_WORD"), "I DO NOT WANT "),
        ("my C X BACKSPACE A T SPACE is", (2, "cat"), "MY CAT IS "),
        ("my C A cat is", (1, "B"), "MY CAT IS "),
        ("my B A T SPACE is", (1, "C"), "MY CAT IS "),
        ("my B A T SPACE X BACKSPACE is", (1, "C"), "MY CAT IS "),
        ("my cat is", (1, "CLEAR"), "MY CAT IS "),
        ("my B YES A T", (1, "C"), "MY BAT"),
    ],
)
def test_a_correction_touches_only_what_has_not_been_edited_since(person, symbols, correction, draft):
    assert person.choose(symbols, [correction]).draft == draft


def test_corrections_fill_in_dots_and_a_draft_with_dots_is_not_spoken(person):
    assert person.choose(f"{UNKNOWN} {UNKNOWN} X").composer.editor.text == "X"
    assert person.choose("S", [(0, "H"), (2, "Y"), (7, "Q"), (1, "CLEAR")]).draft == f"H{UNKNOWN}YS"
    assert person.choose("S").draft == "HYSS"
    assert (person.choose(f"{UNKNOWN} SPEAK").edited.refusal, person.voice.texts) == ("unknown", [])
    assert person.choose("SPEAK").voice.texts == ["hyss"]


@pytest.mark.parametrize("symbol", ["A", "tea", ".", "BACKSPACE", "DELETE_WORD", "CLEAR", "SPEAK", "NO", "CALL"])
def test_one_undo_takes_back_any_action_also_after_a_restart(person, symbol):
    person.choose(f"more {symbol}").restart()
    assert person.voice.is_ringing == (symbol == "CALL")
    assert (person.choose("UNDO").draft, person.voice.is_ringing) == ("MORE ", False)
    assert (person.voice.texts[-1:] == [MISTAKE]) == (symbol in ("SPEAK", "NO", "CALL"))


def test_only_the_last_utterance_can_be_retracted_and_a_call_stands_until_it_is_answered(person):
    person.choose("CALL YES NO UNDO UNDO UNDO")
    assert (person.voice.texts, person.voice.is_ringing) == (["Yes", "No", MISTAKE], True)
    person.composer.answer()
    assert not person.voice.is_ringing


def test_restore_brings_back_a_draft_whatever_came_between_and_loses_none(person):
    person.choose("my cat CLEAR NO YES").restart()
    assert person.choose("tea RESTORE").draft == "MY CAT "
    assert person.choose("UNDO").draft == "TEA "
    assert person.choose("RESTORE SPEAK RESTORE").draft == "MY CAT "
    assert person.choose("RESTORE").draft == "TEA "


def test_restore_goes_further_back_each_time(person):
    person.choose("my cat CLEAR tea SPEAK more")
    assert [person.choose("RESTORE").draft for _ in range(3)] == ["TEA ", "MY CAT ", "MORE "]


def test_restore_brings_back_what_an_earlier_release_cleared(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "stored-people" / "1087b8c", tmp_path / "person")
    assert Person(folder).choose("RESTORE").draft == "I WANT WATER "


def test_say_again_says_what_is_shown_as_said_and_never_what_was_taken_back(person):
    assert person.choose("AGAIN").edited.refusal == "nothing"
    person.choose("tea SPEAK more AGAIN UNDO AGAIN")
    assert (person.voice.texts, person.draft) == (["tea", "tea", MISTAKE, MISTAKE], "MORE ")


def test_undo_expires_also_across_a_restart_and_restore_does_not(person, monkeypatch):
    person.choose("tea SPEAK")
    later = time.time() + UNDO_SECONDS + 1
    monkeypatch.setattr("time.time", lambda: later)
    person.restart()
    assert (person.choose("A UNDO UNDO").edited.refusal, person.voice.texts) == ("nothing", ["tea"])
    assert person.choose("RESTORE").draft == "TEA "


def test_a_full_draft_takes_no_more_and_loses_nothing():
    full = Editor("A" * MOST_DRAFT)
    assert select(full, Action("key", "B")) == (full, "", False, "full")
    assert select(full, Action("speak")).utterance == full.draft


@pytest.mark.parametrize(
    ("text", "draft"),
    [
        ("NO. " * 100 + "GIVE .5 ML", "NO. " * 72 + "GIVE .5 ML"),
        ("I DO NOT " + "EVER " * 70 + "WANT IT", ""),
        ("はい。" * 101 + "い", "はい。" * 99 + "い"),
    ],
    ids=["sentences", "one sentence", "no spaces"],
)
def test_a_long_message_of_the_last_release_is_kept_whole_and_opens_at_a_sentence(tmp_path, text, draft):
    (tmp_path / "message.txt").write_text(text, "utf-8")
    person = Person(tmp_path)
    assert "earlier-message.txt" in person.composer.texts.notice
    person.restart()
    assert person.draft == draft
    assert [path.read_text("utf-8") for path in tmp_path.glob("earlier*")] == [text]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_a_carers_changes_to_the_files_stand(person, encoding):
    person.choose("tea")
    (person.folder / "said.txt").write_bytes("Ça va\r\nOui".encode(encoding))
    (person.folder / "message.txt").write_bytes("COFFEE\r\n".encode(encoding))
    person.restart()
    person.choose("UNDO SPEAK").restart()
    assert person.composer.overlay().said == ("Ça va", "Oui", "COFFEE")


@pytest.mark.posix
def test_text_that_cannot_be_saved_is_said_to_be_so_and_is_saved_as_soon_as_it_can_be(person):
    import resource

    person.choose("A B")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2, limits[1]))
    try:
        person.choose("C YES D E")
        alerts, kept = person.composer.overlay().alerts, [(person.folder / "message.txt").read_text(), *person.said()]
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (kept, person.voice.texts) == (["AB"], ["Yes"])
    assert "cannot be saved" in alerts[0]
    wait_until(lambda: not person.composer.overlay().alerts)
    assert ((person.folder / "message.txt").read_text(), person.said()) == ("ABCDE", ["Yes"])


@pytest.mark.parametrize(
    ("letters", "symbols", "draft", "heard"),
    [
        ("M A ß N", "M A maßen", "MAßEN ", "maßen"),
        ("I İ Y S", "İ iyiyim ıslak", "İYİYİM ISLAK ", "iyiyim ıslak"),
        ("T A M E", "T A M también", "TAMBIÉN ", "también"),
        ("a b < _", "a (ab) < _", "ab <_", "ab <_"),
        ("あ い 。 、", "(いたい) 。 い 。 あ (ありがとう) 。 あ DELETE_WORD", "いたい。い。ありがとう。", None),
        ("र ा म ।", "र ा (राम) ।", "राम। ", "राम।"),
    ],
)
def test_any_script(tmp_path, letters, symbols, draft, heard):
    person = Person(tmp_path, parse_settings(f'grid = ["{letters}", "* SPEAK DELETE_WORD SPACE"]'))
    assert person.choose(symbols).draft == draft
    assert person.choose("SPEAK").voice.texts == [heard or draft]


@pytest.mark.parametrize(
    ("name", "before", "word", "draft"),
    [
        (
            "japanese-word-erases",
            "せなかがいたい。みずがほしい。あ",
            "ありがとう",
            "せなかがいたい。みずがほしい。ありがとう ",
        ),
        ("hebrew-right-to-left", "אני רו", "רוצה", "אני רוצה "),
        ("turkish-dotted-i", "BEN İ", "ilaç", "BEN İLAÇ "),
    ],
)
def test_folders_from_the_field(data, tmp_path, name, before, word, draft):
    from p300flow.decoding.language.model import load_language

    folder = shutil.copytree(data / "field-2" / name, tmp_path / name, copy_function=shutil.copyfile)
    folder.chmod(0o700)
    (folder / "message.txt").write_text(before, "utf-8")
    settings = PersonFiles(folder).settings()
    assert word in load_language(settings.language).forecast(before).completions(6)
    assert Person(folder, settings).choose(f"({word})").draft == draft


def test_the_first_stored_folder_opens_whole(tmp_path):
    from p300flow.decoding.language.own_words import read_own_words

    folder = shutil.copytree(Path(__file__).parents[1] / "stored-people" / "1", tmp_path / "person")
    person = Person(folder, PersonFiles(folder).settings())
    assert (len(person.settings.rows), person.settings.interval, len(person.composer.texts.phrases())) == (6, 0.15, 8)
    assert read_own_words(folder / "words.txt") == ["CALL ZORKA"]
    assert person.choose("now SPEAK").said() == ["THANK YOU. I WANT NOW"]


def test_a_stored_folder_keeps_its_undo_and_what_was_said_and_blocked(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "stored-people" / "1087b8c", tmp_path / "person")
    person = Person(folder, PersonFiles(folder).settings())
    assert (person.draft, person.composer.texts.blocked()) == ("", {"tea"})
    assert person.choose("UNDO SPEAK").said() == ["THANK YOU.", "I WANT WATER"]


@pytest.mark.parametrize("seed", range(12))
def test_whatever_is_done_each_utterance_is_the_draft_that_was_shown_and_no_text_is_lost(tmp_path, seed):
    person, chance, expected = Person(tmp_path), random.Random(seed), []
    typing = [*"ANOT.?", "SPACE", "not", "now", "(a)", "#5", "#."]
    others = ["BACKSPACE", "DELETE_WORD", "CLEAR", "SPEAK", "SPEAK", "UNDO", "UNDO", "UNDO", "YES", "CALL"]
    others += ["RESTORE", UNKNOWN]
    for _ in range(120):
        if chance.random() < 0.1:
            text = person.composer.editor.text
            person.restart()
            assert person.draft == text
        symbol, editor = chance.choice(typing if chance.random() < 0.6 else others), person.composer.editor
        recent = range(max(0, person.n_trials - 6), person.n_trials)
        fixes = [(trial, chance.choice(typing + others[:-1])) for trial in recent if chance.random() < 0.1]
        plain = select(editor, person.action(symbol, person.n_trials))
        person.choose(symbol, fixes)
        if symbol == "SPEAK" and editor.draft.strip() and UNKNOWN not in editor.draft:
            expected.append(editor.draft.strip())
            assert person.draft == ""
        expected += ["Yes"] * (symbol == "YES") + [MISTAKE] * (symbol == "UNDO" and editor.would_retract)
        assert [text.casefold() for text in person.voice.texts] == [text.casefold() for text in expected]
        assert (tmp_path / "message.txt").read_text() == person.composer.editor.text
        if (
            symbol in ("CLEAR", "SPEAK", "RESTORE")
            and editor.text.strip()
            and person.draft != editor.text
            and not fixes
        ):
            restored = [person.composer.editor]
            for _ in range(MOST_KEPT if symbol == "RESTORE" else 1):
                restored.append(select(restored[-1], Action("restore")).editor)
            assert editor.text in [own.draft for own in restored[1:]]
        if symbol != "UNDO" and not plain.refusal and plain.editor.steps[-1:] != editor.steps[-2:-1]:
            assert select(plain.editor, Action("undo")).editor.text == editor.text
    assert person.said() == expected
