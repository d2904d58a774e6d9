import json
import random

import numpy as np
import pytest
from distributed import LocalCluster
from msgspec.structs import replace
from selenium.webdriver.common.by import By

import p300flow
from helpers import assert_refused
from live import save
from p300flow import InputError
from p300flow.algorithms.metrics import bits_per_letter
from p300flow.decoding.training.scores import flash_auc
from p300flow.evaluation.person import evaluate_person
from p300flow.server import extras
from p300flow.server.graph.graph_file import load_graph
from people import PEOPLE, scored_test

DECODERS = ["default", "rivet-2008", "rivet-2007", "cecotti-2011", "gmdh-lda"]


@pytest.mark.parametrize("graph", DECODERS)
@pytest.mark.slow
def test_true_labels_spell_and_shuffled_labels_give_chance(data, graph):
    recordings = [recording for file in PEOPLE["bigp3"].calibration[:3] for recording in p300flow.read(file)]
    assert evaluate_person("", "", load_graph(graph), recordings, sizes=()).auc > 0.85

    chance = random.Random(0)
    shuffled = [recording.with_targets([chance.randrange(36) for _ in recording.trials()]) for recording in recordings]
    result = evaluate_person("", "", load_graph(graph), shuffled, sizes=())
    assert result.auc == pytest.approx(0.5, abs=0.07)
    assert np.mean([row.accuracy for row in result.by_repetitions]) <= 2 / 18


def test_wolpaws_bits():
    assert [bits_per_letter(share, 36) for share in (0, 1 / 36, 0.5, 1)] == pytest.approx(
        [0, 0, 1.6053, 5.1699], abs=1e-4
    )


def test_speeds_include_the_pauses(calibration):
    result = evaluate_person("", "", load_graph("rivet-2008"), [calibration], sizes=(2,))
    row = result.by_repetitions[4]
    assert result.pause_seconds == pytest.approx(2, abs=0.01)
    assert row.letters_per_minute == pytest.approx(row.accuracy * 60 / (5 * 12 * 0.175 + 2), rel=1e-3)
    assert [own.letters for own in result.by_calibration] == [2, 8]
    assert result.by_calibration[0].auc < result.by_calibration[1].auc


def test_test_files_are_scored_as_spell_scores_them(cli, real_model):
    person = PEOPLE["bci2000"]
    run = cli("evaluate", *person.calibration, "--test", *person.test, "--json")
    assert run.decisions[0]["results"][0]["auc"] == pytest.approx(flash_auc(scored_test(person, real_model("bci2000"))))
    assert_refused(cli("evaluate", *person.calibration, "--test", *person.calibration), "both a calibration and a test")


@pytest.mark.slow
def test_an_adapting_graph_is_evaluated_as_it_spells(data):
    person, adapt = PEOPLE["iib"], {"score.adapt": True}
    short = p300flow.read(person.calibration[0])[0].with_targets([2, 0, None])
    fixed, adapted = (p300flow.evaluate(short, person.test, test_text=person.text, settings=s) for s in (None, adapt))
    assert adapted.auc > fixed.auc + 0.02
    assert adapted.auc == pytest.approx(flash_auc(scored_test(person, p300flow.train(short), adapt)), abs=0.002)


def test_folds_too_short_to_adapt_to_are_scored_as_without_adapting():
    recording = p300flow.simulate("QUICKFOX", repetitions=4)
    fixed, adapted = (
        evaluate_person("", "", load_graph("default", {"score.adapt": adapt}), [recording], sizes=())
        for adapt in (False, True)
    )
    assert (adapted.test_letters, adapted.auc) == (8, pytest.approx(fixed.auc))


@pytest.mark.slow
def test_many_people_in_parallel_and_on_a_dask_cluster(cli, tmp_path):
    for seed in range(2):
        for sitting in range(2):
            save(
                p300flow.simulate("AZ5", repetitions=4, seed=seed, sitting=sitting), tmp_path / f"p{seed}-{sitting}.xdf"
            )
    people = {"first": {"calibration": ["p0-*.xdf"]}, "second": {"calibration": ["p1-0.xdf"], "test": ["p1-1.xdf"]}}
    (tmp_path / "people.json").write_text(json.dumps({"version": 1, "people": people}))
    arguments = ("evaluate", "--people", "people.json", "--graph", "rivet-2008", "--graph", "cecotti-2011")
    local = cli(*arguments, "--json", "--jobs", 2)
    results = local.decisions[0]["results"]
    assert [(own["person"], own["test_letters"]) for own in results] == [("first", 6)] * 2 + [("second", 3)] * 2
    assert "/4" not in local.err
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        remote = cli(*arguments, "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks > 0
    for result in results:
        assert f"AUC {result['auc']:.3f}" in remote.out


@pytest.mark.parametrize("command", ["train", "evaluate", "sensors"])
@pytest.mark.slow
def test_a_report_in_a_browser(cli, browser, calibration, tmp_path, command):
    signal = calibration.signal.copy()
    signal[:, 0] += np.random.default_rng(0).normal(scale=300, size=len(signal))
    names = ("<b>Fz</b>", "$\\broken$", *calibration.channels[2:])
    file = save(replace(calibration, signal=signal, channels=names), tmp_path / "<i>person.xdf")
    options = ("-o", "person.model") if command == "train" else ()
    assert cli(command, file, *options, "--graph", "cecotti-2011", "--report", "report.html").status == 0

    browser.get((tmp_path / "report.html").as_uri())
    assert browser.find_element(By.TAG_NAME, "h2").text == "Check these electrodes: <b>Fz</b>"
    assert not browser.find_elements(By.CSS_SELECTOR, "b, i, script, link")
    images = browser.find_elements(By.TAG_NAME, "img")
    assert [image.get_property("naturalWidth") > 0 for image in images] == [True] * 4
    assert all(image.get_attribute("src").startswith("data:") for image in images)


def test_verdicts(model):
    assert model.estimate.verdict() == "Ready to spell"
    assert replace(model.estimate, auc=0.7).verdict() == "Calibrate longer"


def test_a_missing_extra_names_the_install_command(monkeypatch):
    monkeypatch.setitem(extras.EXTRAS, "svm", ("not_installed",))
    with pytest.raises(InputError, match=r'pip install "\.\[svm\]"'):
        p300flow.train(p300flow.simulate("AB", repetitions=1), graph="rivet-2007")
