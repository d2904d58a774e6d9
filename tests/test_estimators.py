import re
import sys
from pathlib import Path

import mne
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import p300flow
from p300flow.decoding.training.calibration import cut_epochs
from p300flow.estimators import Blda, ToeplitzLda, Xdawn, XdawnBlend
from p300flow.server.graph.graph_file import load_graph


@parametrize_with_checks([XdawnBlend(sfreq=40), ToeplitzLda(sfreq=40), Blda(), Xdawn()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.fixture(scope="module")
def epochs(calibration):
    info = mne.create_info([*calibration.channels, "STI"], calibration.rate, ["eeg"] * 8 + ["stim"])
    signal = np.column_stack((calibration.signal * 1e-6, np.zeros(len(calibration.signal))))
    raw = mne.io.RawArray(signal.T, info, verbose=False).filter(0.5, 16, verbose=False)
    flashes = [(flash, trial.target) for trial in calibration.trials() for flash in trial.flashes]
    events = np.array(
        [(round(flash.onset * calibration.rate), 0, 1 + (target in flash.cells)) for flash, target in flashes]
    )
    return mne.Epochs(raw, events, tmin=-0.2, tmax=0.8, baseline=None, preload=True, verbose=False)


def test_it_is_built_of_the_default_graphs_nodes():
    default = load_graph("default").nodes
    fitted = XdawnBlend(40).fit(np.random.default_rng(0).normal(size=(20, 3, 32)), np.arange(20) % 2)
    scale, spatial, score = (spec.build() for spec in fitted._nodes())
    assert (scale, score) == (default["scale"], default["score"])
    assert (spatial.components, spatial.shrinkage) == (default["spatial"].components, default["spatial"].shrinkage)


@pytest.mark.slow
def test_it_matches_the_graph_on_mne_epochs_and_on_arrays(epochs, model):
    labels = np.where(epochs.events[:, 2] == 2, "Target", "NonTarget")
    array = epochs.copy().crop(0).get_data(picks="eeg")
    of_array = cross_val_score(XdawnBlend(sfreq=256), array, labels, scoring="roc_auc")
    assert of_array.mean() == pytest.approx(model.estimate.auc, abs=0.015)
    fitted = XdawnBlend().fit(epochs, labels)
    np.testing.assert_allclose(
        fitted.decision_function(epochs[:50]),
        clone(fitted).set_params(sfreq=256).fit(array, labels).decision_function(array[:50]),
    )
    assert cross_val_score(XdawnBlend(), epochs[:240], labels[:240], cv=2, scoring="roc_auc").mean() > 0.7


def test_the_parts_give_the_nodes_own_scores(calibration):
    fitting, labelled, *_ = cut_epochs(load_graph("rivet-2008"), [calibration])
    examples = fitting.examples_at("score", labelled)
    fitted = fitting.graph.nodes["score"].fit(examples)
    array = examples.values.transpose(0, 2, 1)
    expected = np.tensordot(examples.values, fitted["weights"]) + fitted["bias"]
    np.testing.assert_allclose(Blda().fit(array, examples.is_target).decision_function(array), expected)
    pipeline = make_pipeline(Xdawn(2), ToeplitzLda(examples.rate)).fit(array, examples.is_target)
    assert pipeline[0].transform(array).shape == (1200, 2, array.shape[2])
    assert pipeline.score(array, examples.is_target) > 0.75


def test_epochs_that_do_not_fit_are_named(epochs):
    labels, array = epochs.events[:120, 2], epochs[:120].get_data(picks="eeg")
    with pytest.raises(ValueError, match="sfreq must be"):
        XdawnBlend().fit(array, labels)
    with pytest.raises(ValueError, match="sfreq is 128, but the Epochs are at 256"):
        XdawnBlend(128).fit(epochs[:120], labels)
    with pytest.raises(ValueError, match="it was fitted on"):
        XdawnBlend(256).fit(array, labels).predict(array[:, :, 1:])
    with pytest.raises(p300flow.InputError, match=r"p300flow\.estimators takes Epochs"):
        p300flow.train(epochs)


@pytest.mark.slow
def test_the_moabb_example_runs_on_the_fake_data_set(start, tmp_path):
    home = dict.fromkeys(("HOME", "MNE_DATA", "_MNE_FAKE_HOME_DIR", "MOABB_RESULTS"), str(tmp_path))
    run = start(Path(__file__).parents[1] / "examples" / "moabb_p300.py", program=[sys.executable], env=home).finish()
    aucs = dict(re.findall(r"(\w+): AUC ([\d.]+)", run.out))
    assert aucs.keys() == {"p300flow", "pyRiemann"}, run.err
    assert 0.3 < float(aucs["p300flow"]) < 0.7
