from functools import cache
from string import ascii_lowercase

import numpy as np
import pytest

from p300flow import InputError
from p300flow.decoding.language import model
from p300flow.decoding.language.lexicons import Trigram
from p300flow.decoding.language.model import load_language
from p300flow.decoding.language.own_words import read_own_words, write_own_words
from p300flow.decoding.language.prior import symbol_prior
from p300flow.text.editor import after
from p300flow.text.words import START, split_context
from p300flow.trials.layout import parse_layout

GRID = parse_layout(["ABCDEF", "GHIJKL", "MNOPQR", "STUVWX", "YZ1234", ["5", "6", "7", "é", "BACKSPACE", "_"]])
loaded = cache(load_language)


@pytest.mark.parametrize(("name", "least"), [("english-basic", 0.1), ("english", 0.035)])
def test_english_expects_words_follows_backspaces_and_rules_nothing_out(name, least):
    def prior(*symbols):
        text = ""
        for symbol in symbols:
            text = after(text, symbol)
        return dict(zip(GRID.symbols, symbol_prior(loaded(name), text, GRID), strict=True))

    for symbols, expected in (("Q", "U"), ("THE_BECAUS", "E"), ("BECAUSE", "_"), (["Q", "X", "BACKSPACE"], "U")):
        chances = prior(*symbols)
        assert max(chances, key=chances.get) == expected
        assert min(chances.values()) > least / 36
        assert sum(chances.values()) == pytest.approx(1)
    assert prior(*"ZZQX")["BACKSPACE"] > 0.04


def test_the_words_before_count():
    english = loaded("english")
    assert english.forecast("THANK ").completions(1) == ["you"]
    assert english.forecast("a cup of ").completions(2) == ["coffee", "tea"]
    assert english.forecast("I DONT ").completions(3) == english.forecast("I don\u2019t ").completions(3)
    assert english.forecast("Thank. ").completions(5) == english.forecast("").completions(5)
    assert "don't" in english.forecast("I DO").completions(3)


def test_without_the_extra_english_is_the_basic_model(monkeypatch):
    monkeypatch.setattr(model, "find_spec", lambda name: None)
    priors = (
        symbol_prior(language, "THANK Y", GRID) for language in (load_language("english"), loaded("english-basic"))
    )
    np.testing.assert_array_equal(*priors)


def test_a_word_cell_takes_its_probability_from_its_next_letter():
    english, letters = loaded("english"), [*ascii_lowercase, "_"]
    plain = symbol_prior(english, "thank ", parse_layout([[*letters, "1", "2", "3"]]))
    layout = parse_layout([[*letters, "you", "delete", ""]])
    offered = symbol_prior(english, "thank ", layout, (27, 28, 29))
    assert offered[27] > 0.5 > 0.1 > offered[24]
    assert offered[27] + offered[24] == pytest.approx(plain[27] + plain[24], abs=1e-3)
    assert 0 < offered[29] <= offered[28] < 0.01
    assert (
        english.forecast("thank y", ["you"]).next_character(["o"], ["you"])[1]
        < english.forecast("thank y").next_character(["o"], ["you"])[1]
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_a_language_from_ones_own_text(tmp_path, encoding):
    (tmp_path / "mine.txt").write_bytes("Un été, en été.\r\nÉtoile 12. Une étoile en été.".encode(encoding))
    language = load_language(str(tmp_path / "mine.txt"))
    assert language.forecast("en ét").completions(3) == ["été", "étoile"]
    assert language.forecast("une ét").completions(3) == ["étoile", "été"]
    assert symbol_prior(language, "en ét", parse_layout("AÉOT")).argmax() == 1


def language_of(tmp_path, text):
    (tmp_path / "text.txt").write_text(text, "utf-8")
    return load_language(str(tmp_path / "text.txt"))


def test_spanish_on_a_grid_without_accents(tmp_path):
    spanish = language_of(tmp_path, "También estás aquí. Tambor. Yo también quiero más. Mañana no. Mano.")
    assert spanish.forecast("TAMBIE").completions(3) == ["también"]
    assert spanish.forecast("TAMBIEN ESTAS ").completions(1) == ["aquí"]
    assert symbol_prior(spanish, "ESTAS AQU", parse_layout("AEIOU")).argmax() == 2
    assert spanish.forecast("MAÑ").completions(3) == ["mañana"]
    spanish.learn("TAMBIEN")
    assert spanish.forecast("TAMBI").completions(3) == ["también"]


def test_turkish_has_two_letters_i(tmp_path):
    turkish = language_of(tmp_path, "İlaç istiyorum. Işık. Saçım ıslak.")
    assert "ilaç" in turkish.forecast("İ").completions(6)
    assert set(turkish.forecast("I").completions(6)) == {"ışık", "ıslak"}
    turkish.learn("IRMAK")
    assert turkish.forecast("IR").completions(6) == ["ırmak"]


def test_a_trigram_is_a_distribution_and_goes_by_two_words():
    trigram = Trigram([sentence.split() for sentence in ("a b c", "a b c", "d b e", "d b e", "x")])
    for history, best in (
        (("a", "b"), "c"),
        (("d", "b"), "e"),
        (("new", "a"), "b"),
        ((START,), "a"),
        (("c", "x"), "b"),
    ):
        chances = trigram.probabilities(history)
        assert (chances.sum(), trigram.words[chances.argmax()]) == (pytest.approx(1), best)
        assert chances.min() > 0


def test_a_missing_or_empty_language_text(tmp_path):
    with pytest.raises(InputError, match="cannot read french"):
        load_language("french")
    (tmp_path / "digits.txt").write_text("1 2 3")
    with pytest.raises(InputError, match="holds no words"):
        load_language(str(tmp_path / "digits.txt"))


def test_what_symbols_do_to_a_text():
    assert after("I WAN", "want", is_word=True) == "I want "
    assert after("I want ", "DELETE WORD") == after("I WA", "DELETE WORD") == "I "
    assert after("Yes.", "DELETE WORD") == ""
    assert after("I ", "delete", is_word=True) == "I delete "
    assert split_context("No. I can\u2019t SE") == (("i", "can't"), "se")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_persons_file_is_read_however_it_was_saved(tmp_path, encoding):
    write_own_words(path := tmp_path / "words", ["zoë is here", "=1+1"])
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n\r\n").encode(encoding))
    assert read_own_words(path) == ["zoë is here", "=1+1"]


def test_a_file_of_another_kind_or_version_is_refused(tmp_path):
    for name, content, complaint in (
        ("a.json", "{}", "not a text file"),
        ("a.txt", "# p300flow words, version 2", "version 2"),
    ):
        (tmp_path / name).write_text(content)
        with pytest.raises(InputError, match=complaint):
            read_own_words(tmp_path / name)
