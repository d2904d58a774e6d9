"""Which model a run spells with. The person is simulated, except where a test takes `data`."""

import os

import numpy as np
import pytest
from msgspec.structs import replace

import guessing
import p300flow
from changes import delayed, scrambled
from cohorts import runs
from front_end import corrected_cells, play
from helpers import text_of
from p300flow.decoding.learner.from_model import fit_from_model
from p300flow.speller.app.person import PersonFiles


def each_letter(text, sitting):
    return [p300flow.simulate(symbol, sitting=sitting + place) for place, symbol in enumerate(text)]


def standing(run):
    decisions = [letter.decision for letter in run]
    return "".join("-" if cell is None else decisions[0].layout.symbols[cell] for cell in corrected_cells(decisions))


@pytest.mark.parametrize("seed", range(4))
def test_a_calibration_that_was_not_attended_replaces_no_model(model, seed, caplog):
    unattended = scrambled(p300flow.simulate("ABC", sitting=seed + 4), np.random.default_rng(seed))
    assert fit_from_model(model.graph, model, [unattended]) is None
    assert "no response was found in those letters" in caplog.text


@pytest.mark.slow
def test_nor_does_it_in_a_run_and_it_is_not_learnt_from_later(model):
    unattended = [scrambled(letter, np.random.default_rng(0)) for letter in each_letter("ABCD", 20)]
    run, plain = (
        play([*before, *each_letter("WATER", 30)], model, learn=True, calibration=len(before))
        for before in (unattended, [])
    )
    assert standing(run) == "----WATER"
    assert [letter.decision.model for letter in run[4:]] == [letter.decision.model for letter in plain]


def test_nor_does_it_in_a_persons_folder(model, tmp_path):
    files = PersonFiles(tmp_path)
    empty = p300flow.Model(model.graph, model.montage, model.fitted, replace(model.estimate, response_z=0.3))
    empty.save(newer := files.new_model())
    assert files.latest_model() == newer
    model.save(older := newer.with_stem("older"))
    os.utime(older, (1, 1))
    assert files.latest_model() == older


@pytest.mark.slow
def test_the_learner_goes_back_when_the_markers_do(model, tmp_path):
    off = [delayed(letter, 0.3) for letter in each_letter("QUICK_BROWN_", 40)]
    run = play([*off, *each_letter("WATER", 60)], model, learn=True, save_model=tmp_path / "learnt.model")
    assert text_of(letter.decision for letter in run)[10:] == "N_-ATER"
    assert standing(run)[-5:] == "WATER"
    assert [path.name for path in tmp_path.iterdir()] == ["learnt.model"]
    assert text_of(p300flow.spell(each_letter("OK", 70), tmp_path / "learnt.model", inline=True)) == "OK"


@pytest.mark.slow
@pytest.mark.parametrize(("n_flat", "n_letters"), [(3, 1), (3, 5), (5, 1)], ids=["few", "late", "most"])
def test_leads_that_are_plugged_in_later_are_taken_in(tmp_path, n_flat, n_letters):
    letters = each_letter("THE_QUICK_FOX", 80)
    letters[:n_letters] = [replace(own, signal=own.signal * (np.arange(8) >= n_flat)) for own in letters[:n_letters]]
    run = play(letters, learn=True, save_model=tmp_path / "learnt.model")
    gains = p300flow.Model.load(tmp_path / "learnt.model").fitted["scale"]["gain"]
    assert len(gains) == 8
    assert 0 < gains.max() < 3 * gains.min()
    assert standing(run).endswith("_FOX")


@pytest.mark.slow
def test_a_lead_that_stays_flat_is_no_change_in_the_signal():
    letters = [replace(own, signal=own.signal * (np.arange(8) > 0)) for own in each_letter("QUICK5OXYES", 80)]
    idle = scrambled(letters[0], np.random.default_rng(0))
    run = play([*letters, idle], learn=True, calibration=8)
    assert standing(run)[8:] == "YES-"
    assert run[-1].decision.kind in ("not_attending", "unsure")


@pytest.mark.slow
@pytest.mark.parametrize("layout", [["YES", "NO"], ["YES", "NO", "FOOT"]], ids=["distractors", "as a cell"])
def test_from_nothing_a_response_to_what_is_rare_is_not_taken_for_a_choice(data, layout):
    assert {cell for cell, _ in guessing.spelled(runs("lis-1", [layout]), None, "--learn alone")} == {None}
