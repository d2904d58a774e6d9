"""The notch, the reference, scikit-learn pipelines, users' scorers, and a second decoder."""

import json
import zipfile
from collections import OrderedDict

import mne
import numpy as np
import pytest
import skops.io
from msgspec.structs import replace
from scipy import signal as dsp

import p300flow
from changes import amplified, delayed
from helpers import chunks, feed, joined, simulated_graph, text_of, write_graph
from p300flow.frames import Description
from p300flow.signal.notch import Notch
from p300flow.signal.reference import Reference

SIGNAL = np.random.default_rng(0).normal(size=(2000, 4)) + np.array([1e4, -300, 0, 7])
STREAM = Description(500.0, ("Cz", "Pz", "M1", "Trigger"))
LDA = [{"class": "mne.decoding:Vectorizer"}, {"class": "sklearn.linear_model:RidgeClassifier", "alpha": 1000}]


@pytest.mark.parametrize("sizes", [[1], [7, 0, 100], [2000]])
def test_the_notch_is_scipys_whatever_the_chunks(sizes):
    b, a = dsp.iirnotch(50, 30, 500)
    expected, _ = dsp.lfilter(b, a, SIGNAL, axis=0, zi=np.outer(dsp.lfilter_zi(b, a), SIGNAL[0]))
    np.testing.assert_allclose(joined(feed(Notch(50), [STREAM, *chunks(SIGNAL, sizes)])), expected, atol=1e-8)


@pytest.mark.parametrize("to", ["average", ["M1"], ["m1", "Pz"]])
@pytest.mark.parametrize("sizes", [[1], [7, 0, 100]])
def test_the_reference_is_mnes_whatever_the_chunks(to, sizes):
    raw = mne.io.RawArray(SIGNAL.T.copy(), mne.create_info([*STREAM.channels], 500, ["eeg"] * 3 + ["stim"]), verbose=0)
    expected = raw.set_eeg_reference(to if to == "average" else [name.title() for name in to], verbose=0).get_data().T
    np.testing.assert_allclose(joined(feed(Reference(to), [STREAM, *chunks(SIGNAL, sizes)])), expected, atol=1e-9)


@pytest.mark.parametrize("node", [Notch, Reference])
@pytest.mark.parametrize("columns", [slice(None), 0], ids=["all channels", "one"])
def test_lost_samples_spoil_no_others(node, columns):
    torn = SIGNAL.copy()
    torn[500:504, columns] = np.nan
    whole, mended = (joined(feed(node(), [STREAM, *chunks(own, [3])])) for own in (SIGNAL, torn))
    assert np.abs(mended - whole)[np.isfinite(torn)].max() < 2
    np.testing.assert_allclose(mended[1500:], whole[1500:], atol=1e-3)


def test_a_users_filter_that_keeps_nan_is_named(tmp_path, word, caplog):
    nodes, edges = {"own": {"type": "custom_nodes:Leaky"}}, ["eeg.signal -> own -> filter"]
    path = write_graph(tmp_path, extends="default", nodes=nodes, edges=edges)
    model, signal = p300flow.train(word, graph=path), word.signal.copy()
    assert "NaN" not in caplog.text
    signal[900:904] = np.nan
    p300flow.spell(replace(word, signal=signal), model, inline=True)
    assert caplog.text.count("The node own gives NaN for samples that are numbers") == 1


def test_a_node_that_is_added_to_a_trained_graph_asks_for_training(tmp_path, model):
    graph = simulated_graph(tmp_path, {"notch": {"type": "notch"}}, ["eeg.signal -> notch -> filter"])
    with pytest.raises(p300flow.InputError, match=r"of type notch.*train again"):
        p300flow.run(graph, model)


@pytest.fixture(scope="module")
def short():
    return p300flow.simulate("QUICK5", repetitions=8)


@pytest.mark.parametrize(
    "scorer",
    [{"type": "custom_nodes:OwnScorer"}, pytest.param({"type": "sklearn", "steps": LDA}, marks=pytest.mark.slow)],
)
def test_any_scorer_follows_a_delay_and_a_gain(tmp_path, short, scorer):
    p300flow.train(short, graph=write_graph(tmp_path, extends="default", nodes={"score": scorer})).save(tmp_path / "m")
    changed = amplified(delayed(p300flow.simulate("YES", repetitions=20, sitting=1), 0.1), 0.2)
    decisions = p300flow.spell(changed, tmp_path / "m", inline=True)
    assert (text_of(decisions), decisions[-1].delay) == ("YES", pytest.approx(0.1, abs=0.03))


def test_what_cannot_be_stored_is_refused_at_the_first_fit(tmp_path, short):
    with pytest.raises(p300flow.InputError, match=r"node 'score': its fit must give a dict of arrays.*`sklearn`"):
        p300flow.train(
            short, graph=write_graph(tmp_path, extends="default", nodes={"score": {"type": "custom_nodes:Pickler"}})
        )


@pytest.mark.slow
def test_a_stored_pipeline_holds_no_pickle_and_makes_nothing_but_estimators(tmp_path, short, word):
    path = write_graph(tmp_path, extends="default", nodes={"score": {"type": "sklearn", "steps": LDA}})
    model = p300flow.train(short, graph=path)
    (tmp_path / "inner.zip").write_bytes(model.fitted["score"]["pipeline"].tobytes())
    assert {name.rpartition(".")[2] for name in zipfile.ZipFile(tmp_path / "inner.zip").namelist()} == {"json", "npy"}
    model.fitted["score"]["pipeline"] = np.frombuffer(skops.io.dumps([OrderedDict(), json.JSONEncoder()]), np.uint8)
    model.save(tmp_path / "odd.model")
    with pytest.raises(p300flow.InputError, match=r"JSONEncoder' is not a scikit-learn estimator"):
        p300flow.spell(word, tmp_path / "odd.model", inline=True)


def test_two_decoders_are_trained_and_learn_together(tmp_path, short):
    ends = {
        "eeg": {"type": "simulator", "sitting": 1, "text": "YES_I_WILL", "repetitions": 15},
        "out": None,
        "out2": None,
    }
    path = write_graph(tmp_path, extends="two-decoders", nodes=ends)
    p300flow.train(short, graph=path).save(tmp_path / "two.model")
    decisions = list(p300flow.run(path, tmp_path / "two.model", inline=True, learn=True))
    for voter in (None, "vote2"):
        own = [decision for decision in decisions if decision.voter == voter]
        assert text_of(own) == "YES_I_WILL"
        assert own[-1].model > 0
    with pytest.raises(p300flow.InputError, match="no decoder for its voter 'vote2'"):
        p300flow.run(path, p300flow.train(short))


def test_a_node_may_hold_its_description_back(tmp_path, short, word):
    nodes = {"late": {"type": "signal_ends:DescribesLate"}}
    graph = write_graph(tmp_path, extends="default", nodes=nodes, edges=["filter -> late -> slow"])
    assert text_of(p300flow.spell(word, p300flow.train(short, graph=graph), inline=True)) == "YES"
