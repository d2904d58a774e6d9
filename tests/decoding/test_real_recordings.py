import csv

import numpy as np
import pytest
from scipy.io import loadmat, savemat

import p300flow
from helpers import assert_refused
from p300flow.decoding.training.scores import flash_auc
from p300flow.io.loading import load_recordings
from people import PEOPLE, scored_test

pytestmark = pytest.mark.usefixtures("data")


@pytest.mark.parametrize(("name", "text"), [("iib", "HAMPIE"), ("bci2000", "6MK?")])
@pytest.mark.slow
def test_train_and_spell(cli, tmp_path, name, text):
    trained = cli("train", *PEOPLE[name].calibration, "-o", "person.model")
    assert trained.status == 0
    assert "AUC 0." in trained.out
    arguments = ("spell", *PEOPLE[name].test, "--model", "person.model")
    assert cli(*arguments).out == f"{text}\n"
    spelled = cli(*arguments, "--repetitions", 5, "--json", "--scores", "scores.csv")
    assert spelled.text == text
    assert [(own["trial"], own["flashes"]) for own in spelled.decisions] == [(n, 60) for n in range(len(text))]
    rows = list(csv.DictReader((tmp_path / "scores.csv").read_text().splitlines()))
    flashes = [flash for own in load_recordings(PEOPLE[name].test) for trial in own.trials() for flash in trial.flashes]
    assert [float(row["onset"]) for row in rows] == [flash.onset for flash in flashes]
    assert [int(row["trial"]) for row in rows] == [trial for trial in range(len(text)) for _ in range(180)]
    assert np.isfinite([float(row["score"]) for row in rows]).all()


@pytest.mark.parametrize("name", PEOPLE)
def test_rivet_2008_matches_an_independent_build(real_model, name):
    auc = flash_auc(scored_test(PEOPLE[name], real_model(name, "rivet-2008")))
    assert auc >= PEOPLE[name].rivet_auc - (0.04 if name == "s6" else 0.02)


@pytest.mark.parametrize(
    ("name", "rate", "n_channels", "text"),
    [
        ("iib", 240, 64, "CATDOGHATHAT"),
        ("bigp3", 256, 16, "CAUSESBOUGHTCANCELTOPICS136271"),
        ("bci2000", 256, 8, "T3OF"),
        *((name, 256, 8, "LUKAS") for name in ("s4", "s6", "s8")),
    ],
)
def test_calibration_files_hold_what_their_authors_say(name, rate, n_channels, text):
    recordings = load_recordings(PEOPLE[name].calibration)
    assert {(own.rate, len(own.channels)) for own in recordings} == {(rate, n_channels)}
    assert "".join(own.target_text() for own in recordings) == text


@pytest.mark.parametrize("flags", [lambda row: np.roll(row, 20), np.zeros_like, np.ones_like, lambda row: 1 - row])
def test_wrong_target_flags_change_no_decision(data, real_model, tmp_path, flags):
    matrix = loadmat(data / "bnci2015-003/s8.mat", simplify_cells=True)["s8"]["test"]
    matrix[10] = flags(matrix[10])
    savemat(tmp_path / "wrong.mat", {"test": matrix})
    wrong, right = (
        p300flow.spell(file, real_model("s8"), inline=True) for file in (tmp_path / "wrong.mat", PEOPLE["s8"].test)
    )
    assert [(own.symbol, own.flashes) for own in wrong] == [(own.symbol, own.flashes) for own in right]


@pytest.mark.parametrize("name", ["iib", "bigp3", "s4"])
def test_a_cut_off_file_that_cannot_be_read_in_part_leaves_no_model(cli, tmp_path, data, name):
    content = (data / PEOPLE[name].calibration[0]).read_bytes()
    (tmp_path / "cut").write_bytes(content[: len(content) * 2 // 3 + 1])
    assert_refused(cli("train", "cut", "-o", "out.model"), "cut off")
    assert [path.name for path in tmp_path.iterdir()] == ["cut"]


def test_bad_input_gets_one_message_and_leaves_nothing(cli, tmp_path, real_model):
    assert_refused(cli("train", "absent.dat", "-o", "out.model"), "absent.dat", "No such file")
    assert_refused(cli("train", *PEOPLE["iib"].test, "-o", "out.model"), "no targets", "--text")
    assert_refused(cli("train", PEOPLE["s6"].test[0].removesuffix(":test"), "-o", "out.model"), "s6.mat:train")
    assert_refused(cli("train", *PEOPLE["s6"].test, "-o", "nowhere/out.model"), "no such folder")
    other = ("spell", *PEOPLE["bci2000"].test, "--model", real_model("bigp3"), "--scores", "scores.csv")
    assert_refused(cli(*other), "lacks the channels F3, F4")
    assert not list(tmp_path.iterdir())


def test_info(cli, data):
    shown = cli("info", data / "bci2000/P3SpellerS001R01.dat", data / "openvibe/speller-3x3.csv").out
    for fact in ("256 Hz", "SPELL", "6 by 6", "128 Hz", "3 by 3", "13.0 s"):
        assert fact in shown
