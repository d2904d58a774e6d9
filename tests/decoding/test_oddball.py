"""Runs that have targets and other stimuli, and no letters. The person is simulated unless a test says otherwise."""

import csv
import json
import shlex
from pathlib import Path

import mne
import numpy as np
import pytest

import p300flow
from helpers import assert_refused, feed, recipe_graph, write_graph
from p300flow.algorithms.metrics import auc
from p300flow.algorithms.simulation import CHANNELS, SimulatedPerson
from p300flow.decoding.epochs.average import Average
from p300flow.decoding.epochs.baseline import Baseline
from p300flow.decoding.epochs.reject import Reject
from p300flow.frames import Description, Epoch
from p300flow.io.lsl.library import load_pylsl

DIALECT = "target=2,nontarget=1"


def oddball(path, n_stimuli, sitting, *, attends=True, others=(1,)):
    """At uneven intervals, with one long rest, and with presses of a button. Gives the onsets and the markers."""
    random, person = np.random.default_rng(sitting), SimulatedPerson(256.0, 0, sitting)
    gaps = random.integers(60, 110, n_stimuli) + 2000 * (np.arange(n_stimuli) == 50)
    rows, markers = 400 + gaps.cumsum(), np.where(random.random(n_stimuli) < 0.2, 2, random.choice(others, n_stimuli))
    for row, marker in zip(rows, markers, strict=True):
        person.see(row / 256, attends and marker == 2)
    line = np.zeros(rows[-1] + 400)
    line[rows], line[rows[markers == 2] + 45] = markers, 9
    table = np.column_stack((np.arange(len(line)) / 256, person.read(len(line)), line))
    np.savetxt(path, table, ["%.8f", *["%.2f"] * 8, "%d"], ",", header=f"time,{','.join(CHANNELS)},marker", comments="")
    return rows / 256, markers


@pytest.fixture(scope="module")
def trained_on_oddball(tmp_path_factory):
    oddball(path := tmp_path_factory.mktemp("oddball") / "first.csv", 384, 0)
    p300flow.train(path, graph="oddball", dialect=DIALECT).save(path.with_name("oddball.model"))
    return path.with_name("oddball.model")


def test_the_recipe_scores_every_stimulus_and_reports_no_letters(cli, tmp_path):
    oddball(tmp_path / "first.csv", 384, 0)
    onsets, markers = oddball(tmp_path / "second.csv", 384, 1)
    section = (Path(__file__).parents[2] / "docs/signals.md").read_text("utf-8").split("## Score an oddball run")[1]
    lines = section.split("```sh\n")[1].split("```")[0].splitlines()
    train, spell, evaluate = (cli(*shlex.split(line)[1:]) for line in lines)
    assert ("Ready to score" in train.out, spell.status) == (True, 0)
    with (tmp_path / "scores.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [int(row["marker"]) for row in rows] == markers.tolist()
    np.testing.assert_allclose([float(row["onset"]) for row in rows], onsets, atol=1e-3)
    scores, is_target = np.array([float(row["score"]) for row in rows]), markers == 2
    balanced = ((scores[is_target] > 0).mean() + (scores[~is_target] <= 0).mean()) / 2
    assert auc(scores, is_target) > 0.85
    assert f"AUC {auc(scores, is_target):.3f} and balanced accuracy {balanced:.1%} on 384 stimuli" in evaluate.out
    assert ("average waves" in evaluate.out, "letter" in evaluate.out + train.out + train.err) == (True, False)


def test_the_waves_show_the_response_and_none_is_found_in_an_idle_person(tmp_path):
    for attends in (True, False):
        oddball(tmp_path / "short.csv", 110, 2, attends=attends, others=(1, 3))
        options = {"graph": "oddball", "dialect": "target=2,nontarget=1/3"}
        assert p300flow.train(tmp_path / "short.csv", **options).estimate.response_found is attends
    oddball(tmp_path / "long.csv", 300, 2)
    waves = p300flow.evaluate(tmp_path / "long.csv", graph="oddball", dialect=DIALECT).waves
    difference = np.subtract(waves.target, waves.nontarget)[waves.channels.index("Pz")]
    assert 0.25 < waves.times[difference.argmax()] < 0.5


def test_such_a_model_spells_nothing_and_a_spellers_model_scores(cli, tmp_path, trained_on_oddball, model_file):
    assert_refused(cli("check", "json-lsl", "--model", trained_on_oddball), "no decoder for its voter")
    assert_refused(cli("run", "oddball-lsl"), "does not learn during a run")
    with pytest.raises(p300flow.InputError, match="has no voter"):
        p300flow.spell(tmp_path / "any.csv", trained_on_oddball)
    p300flow.check("oddball-lsl", model=model_file)


def test_a_model_with_other_settings_runs_in_the_live_graph_with_its_own_decoder(tmp_path):
    oddball(tmp_path / "run.csv", 110, 0)
    model = p300flow.train(tmp_path / "run.csv", graph="oddball", dialect=DIALECT, settings={"filter.high": 12})
    assert "12" in p300flow.check("oddball-lsl", model=model)


@pytest.mark.slow
def test_it_runs_live_and_its_recording_gives_the_same_scores(start, send, tmp_path, trained_on_oddball):
    onsets, markers = oddball(tmp_path / "second.csv", 130, 1)
    (recording,) = p300flow.read(tmp_path / "second.csv", dialect=DIALECT)
    run = start("run", "oddball-lsl", "--model", trained_on_oddball, "--json", "--record", "run.xdf")
    pylsl = load_pylsl()
    (inlet := pylsl.StreamInlet(pylsl.resolve_byprop("name", "p300flowScores", timeout=60)[0])).open_stream(60)
    send(recording, list(zip(onsets, markers, strict=True)), signal_type="EEG", replies=None)
    run.wait_for_lines(130)
    published = [inlet.pull_sample(60)[0][0] for _ in markers]
    assert run.stop().status == 0
    printed = [json.loads(line) for line in run.out_lines]
    again = [score for stretch in p300flow.scores(tmp_path / "run.xdf", trained_on_oddball) for score in stretch]
    assert [own["marker"] for own in printed] == [own.marker for own in again] == list(map(str, markers))
    for scores in (published, [own.value for own in again]):
        np.testing.assert_allclose(scores, [own["score"] for own in printed], atol=1e-6)
    assert auc(np.array(published), markers == 2) > 0.85


def test_a_muse_run_gets_a_verdict_and_a_report(cli, data):
    """Real EEG."""
    run = cli("evaluate", data / "field-3/short-oddball/run.csv", "--graph", "oddball", "--report", "report.html")
    assert (run.status, "balanced accuracy" in run.out) == (0, True), run.err


def test_baseline_rejection_and_average_agree_with_mne():
    random = np.random.default_rng(0)
    data, markers = random.normal(size=(40, 2, 50)) * random.uniform(5, 40, (40, 1, 1)) + 70, random.integers(1, 3, 40)
    events = np.column_stack((100 * np.arange(40), 0 * markers, markers))
    info, limits = mne.create_info(["Cz", "Pz"], 100, "eeg"), {"eeg": 150e-6}
    theirs = mne.EpochsArray(data * 1e-6, info, events, -0.2, reject=limits, baseline=(None, -0.01), verbose=False)
    epochs = [Epoch(row, (), own.T / 1000, marker=str(markers[row])) for row, own in enumerate(data)]
    reject = Reject(amplitude=150)
    kept = feed(reject, feed(Baseline(duration=0.2), [Description(100.0, ("Cz", "Pz"), "mV"), *epochs]))
    assert sum(reject.counts.values()) == sum(bool(own.problem) for own in kept[1:]) == 40 - len(theirs) > 3
    for most, rows in ((None, slice(None)), (3, slice(-3, None))):
        last = {own.marker: own.data for own in feed(Average(epochs=most), kept)[1:] if own.data is not None}
        for marker in "12":
            np.testing.assert_allclose(last[marker].T, theirs[marker].get_data()[rows].mean(axis=0) * 1000, atol=1e-9)


def test_the_recipe_of_averages_runs_and_an_average_may_not_lead_to_scores(cli, tmp_path, calibration):
    oddball(tmp_path / "run.csv", 60, 0)
    source = ("eeg.type=file_source", "eeg.files=run.csv", f"eeg.dialect={DIALECT}", "clean.amplitude=1")
    run = cli("run", recipe_graph(tmp_path, "Look at the average"), *(f"--set={own}" for own in source))
    assert (
        run.status,
        sum(int(line.split()[-1]) for line in run.err_lines if "its range at" in line and "rejected (" in line),
    ) == (0, 60)
    graph = write_graph(
        tmp_path, extends="default", nodes={"mean": {"type": "average"}}, edges=["epochs -> mean -> scale"]
    )
    with pytest.raises(p300flow.InputError, match="'mean' mixes epochs"):
        p300flow.train(calibration, graph=graph)
