"""The node `sklearn`: what it can store, what it refuses, and what a model's file cannot make it do."""

import io
import json
import sys
import zipfile
from dataclasses import replace
from functools import partial

import numpy as np
import pipelines as common
import pytest
import skops.io
from pipelines import PIPELINES, step
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.ensemble import RandomForestClassifier
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import p300flow
from helpers import feed, text_of, write_graph
from p300flow.decoding.scorers.sklearn import Sklearn
from p300flow.frames import Description, Epoch
from p300flow.server.graph.graph_file import load_graph

IS_TARGET = np.arange(200) % 4 == 0
RESPONSE = 2 * np.outer(np.sin(np.arange(8)), [1, 0.5, 0, 0])
VALUES = np.random.default_rng(0).normal(size=(200, 8, 4)) + IS_TARGET[:, None, None] * RESPONSE
EXAMPLES = p300flow.Examples(16, tuple("abcd"), VALUES[:100], np.arange(100) * 8.0, IS_TARGET[:100], np.zeros(100, int))
KNOWN, NEW = np.split(VALUES.transpose(0, 2, 1), 2)

SCORE_ELSEWHERE = """
import pathlib, numpy, p300flow
for path in pathlib.Path().glob("*.model"):
    model = p300flow.Model.load(path)
    node = model.graph.nodes["score"]
    vars(node)["fitted"] = model.fitted["score"]
    numpy.save(path.with_suffix(".npy"), node.scores(numpy.load("epochs.npy")))
"""


def graph_with(folder, steps):
    """With two components, a small classifier and a short calibration are enough."""
    nodes = {"spatial": {"components": 2}, "score": {"type": "sklearn", "steps": steps}}
    return write_graph(folder, extends="default", nodes=nodes)


def scorer(steps, fitted=None):
    node = Sklearn(steps)
    vars(node)["fitted"] = fitted or node.fit(EXAMPLES)
    return node


def holding(pipeline):
    return {"pipeline": np.frombuffer(skops.io.dumps(pipeline), np.uint8)}


def rewritten(fitted, old, new):
    """With some text replaced in the stored pipeline's description."""
    stored, buffer = io.BytesIO(fitted["pipeline"].tobytes()), io.BytesIO()
    with zipfile.ZipFile(stored) as archive, zipfile.ZipFile(buffer, "w") as copy:
        assert old in archive.read("schema.json").decode()
        for name in archive.namelist():
            content = archive.read(name)
            copy.writestr(name, content.replace(old.encode(), new.encode()) if name == "schema.json" else content)
    return fitted | {"pipeline": np.frombuffer(buffer.getvalue(), np.uint8)}


@pytest.fixture(scope="module")
def short():
    return p300flow.simulate("QUICK", repetitions=6)


@pytest.fixture(scope="module")
def linear_model(short, tmp_path_factory):
    return p300flow.train(short, graph=graph_with(tmp_path_factory.mktemp("linear"), [common.LOGISTIC | {"C": 0.01}]))


@pytest.mark.parametrize(
    "classifier",
    [
        pytest.param(common.FOREST | {"n_estimators": 20, "min_samples_leaf": 5}, id="forest"),
        pytest.param(common.MLP | {"early_stopping": False, "alpha": 1}, id="MLP", marks=pytest.mark.slow),
        pytest.param(PIPELINES["calibrated"][0], id="calibrated", marks=pytest.mark.slow),
    ],
)
def test_a_forest_an_mlp_and_a_calibrated_classifier_spell(tmp_path, short, classifier):
    word = p300flow.simulate("YES", repetitions=20, sitting=1)
    p300flow.train(short, graph=graph_with(tmp_path, [classifier])).save(tmp_path / "a.model")
    assert text_of(p300flow.spell(word, tmp_path / "a.model", inline=True)) == "YES"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_common_pipelines_give_their_own_scores_in_another_process(tmp_path, linear_model, start):
    expected = {}
    for name, steps in PIPELINES.items():
        never_stored = (node := Sklearn(steps))._fit(KNOWN, IS_TARGET[:100].astype(int))
        stored = node._store(never_stored, KNOWN)
        if hasattr(never_stored, "decision_function"):
            expected[name] = never_stored.decision_function(NEW)
        else:
            shares = never_stored.predict_proba(NEW)
            expected[name] = np.diff(np.log(np.where(shares, shares, stored["floor"]).clip(1e-9)))[:, 0]
        graph, fitted = load_graph(graph_with(tmp_path, steps)), linear_model.fitted | {"score": stored}
        replace(linear_model, graph=graph, fitted=fitted).save(tmp_path / f"{name}.model")
    np.save(tmp_path / "epochs.npy", NEW)
    elsewhere = start("-c", SCORE_ELSEWHERE, program=[sys.executable]).finish()
    assert elsewhere.status == 0, elsewhere.err
    for name, scores in expected.items():
        np.testing.assert_allclose(np.load(tmp_path / f"{name}.npy"), scores, atol=1e-6, err_msg=name)
        assert roc_auc_score(IS_TARGET[100:], scores) > 0.8, name


def test_it_scores_in_a_graph_with_no_voter(short, word):
    settings = {"spatial.components": 2, "score.type": "sklearn", "score.steps": [common.LDA]}
    scores = p300flow.scores(word, p300flow.train(short, graph="oddball", settings=settings))
    pairs = [
        (trial.target in own.cells, own.value) for trial, row in zip(word.trials(), scores, strict=True) for own in row
    ]
    assert roc_auc_score(*zip(*pairs, strict=True)) > 0.8


def test_a_bare_forest_gets_flat_epochs_and_no_votes_count_as_half_a_vote():
    node, forest = scorer([common.FOREST]), RandomForestClassifier(5, random_state=0)
    votes = 5 * forest.fit(KNOWN.reshape(100, -1), IS_TARGET[:100]).predict_proba(NEW.reshape(100, -1))
    assert (votes == 0).any()
    np.testing.assert_allclose(node.scores(NEW), np.diff(np.log(votes.clip(0.5)))[:, 0], atol=1e-9)


def test_an_epoch_that_is_refused_costs_only_its_own_score():
    epochs = [Epoch(0.0, (0,), np.full((8, 4), np.nan)), Epoch(1.0, (1,), VALUES[0])]
    _, refused, scored = feed(scorer([common.LOGISTIC]), [Description(16.0, tuple("abcd")), *epochs])
    assert (refused.value, refused.problem[:30], scored.value > 0) == (None, "the pipeline refused the epoch", True)


class HoldsAFunction(ClassifierMixin, BaseEstimator):
    """It needs more samples than the made-up epochs have, if it is told to."""

    sizes = []

    def __init__(self, least_times=0):
        self.least_times = least_times

    def fit(self, epochs, labels):
        if epochs.ndim < 3 or epochs.shape[2] < self.least_times:
            raise ValueError("too short")
        self.sizes.append(len(epochs))
        self.function_ = json.dumps
        return self

    def decision_function(self, epochs):
        return epochs.sum(axis=(1, 2))


@pytest.mark.parametrize(
    ("steps", "reason"),
    [
        ([{"class": "test_sklearn:HoldsAFunction"}], "cannot be stored: 'json.dumps' is not"),
        ([step("ensemble.VotingClassifier", estimators=[common.BAYES])], "has no decision_function or predict_proba"),
        ([common.FOREST | {"max_depth": -1}], "'max_depth' parameter of RandomForestClassifier must be"),
        ([step("preprocessing.FunctionTransformer", func={"function": "numpy:load"})], "'numpy:load' cannot be stored"),
        ([PIPELINES["grid search"][0] | {"param_grid": {"a__memory": ["cache"]}}], "the parameter 'memory'"),
        ([step("pipeline.Pipeline", steps=[common.LDA], memory="cache")], "may not have the parameter 'memory'"),
    ],
)
def test_what_cannot_work_is_refused_before_a_recording_is_read(tmp_path, steps, reason):
    with pytest.raises(p300flow.InputError, match=f"node 'score': .*{reason}"):
        p300flow.train(tmp_path / "absent.xdf", graph=graph_with(tmp_path, steps))


def test_what_only_real_epochs_show_is_refused_before_the_real_fit(tmp_path, short):
    HoldsAFunction.sizes.clear()
    graph = graph_with(tmp_path, [{"class": "test_sklearn:HoldsAFunction", "least_times": 20}])
    with pytest.raises(p300flow.InputError, match="cannot be stored"):
        p300flow.train(short, graph=graph)
    assert HoldsAFunction.sizes == [60]


def set_node(tree, field, value):
    state = tree.__getstate__()
    state["nodes"] = state["nodes"].copy()
    state["nodes"][field][0] = value
    tree.__setstate__(state)


FORGERIES = {
    "a child beyond the tree": (common.FOREST, lambda own: set_node(own[0].tree_, "left_child", 10**6)),
    "a child that is its parent": (common.FOREST, lambda own: set_node(own[0].tree_, "right_child", 0)),
    "a feature beyond the row": (common.FOREST, lambda own: set_node(own[0].tree_, "feature", 32)),
    "a negative feature": (common.BOOSTING, lambda own: set_node(own[0, 0].tree_, "feature", -5)),
    "a tree for wider rows": (common.FOREST, lambda own: setattr(own[1], "n_features_in_", 10**6)),
    "no tree": (common.BOOSTING, lambda own: setattr(own[1, 0], "tree_", None)),
    "more columns": (common.BOOSTING, lambda own: setattr(own, "estimators_", own.estimators_.T)),
    "a predictor's child": (common.HISTOGRAMS, lambda own: own._predictors[0][0].nodes["left"].fill(999)),
    "a predictor's feature": (common.HISTOGRAMS, lambda own: own._predictors[0][0].nodes["feature_idx"].fill(32)),
    "few coefficients": (common.SVC, lambda own: setattr(own, "_dual_coef_", own._dual_coef_[:, :1])),
    "a neighbour's class": (common.NEIGHBOURS, lambda own: own._y.fill(7)),
    "a method replaced": (common.FOREST, lambda own: setattr(own, "_validate_X_predict", np.abs)),
    "a cache": (step("pipeline.Pipeline", steps=[common.LDA]), lambda own: setattr(own, "memory", "cache")),
}


@pytest.mark.parametrize("name", FORGERIES)
def test_arrays_that_would_lead_compiled_code_astray_are_refused(name):
    classifier, forge = FORGERIES[name]
    forge((pipeline := Sklearn([classifier])._fit(KNOWN, IS_TARGET[:100].astype(int)))[-1])
    with pytest.raises(p300flow.InputError, match=r"cannot be loaded: it is damaged: its \w+ holds values"):
        scorer([classifier], holding(pipeline)).open()


@pytest.mark.parametrize(
    "stranger",
    [FunctionTransformer(np.load), FunctionTransformer(partial(print, "ran")), CountVectorizer(), HoldsAFunction()],
    ids=["a function", "a partial", "a reader of files", "an estimator that the steps do not name"],
)
def test_a_stored_pipeline_holds_only_what_is_trusted(stranger):
    with pytest.raises(p300flow.InputError, match="is not a scikit-learn estimator of a known library"):
        scorer([common.LOGISTIC], holding(make_pipeline(stranger, LogisticRegression()))).open()


def test_a_stored_pipeline_gets_no_module_imported(linear_model):
    forged = rewritten(linear_model.fitted["score"], "sklearn.linear_model._logistic", "this")
    with pytest.raises(p300flow.InputError, match=r"'this\.LogisticRegression' is not"):
        scorer([common.LOGISTIC], forged).open()
    assert "this" not in sys.modules


def test_a_pipeline_as_the_first_releases_stored_it_scores_as_it_did():
    from mne.decoding import Vectorizer

    own = make_pipeline(Vectorizer(), RandomForestClassifier(5, random_state=0)).fit(KNOWN, IS_TARGET[:100].astype(int))
    expected = np.diff(np.log(own.predict_proba(NEW).clip(1e-9)))[:, 0]
    np.testing.assert_allclose(scorer([common.VECTORS, common.FOREST], holding(own)).scores(NEW), expected)


def from_another_version(model, path, change=lambda fitted: fitted):
    import sklearn

    fitted = rewritten(change(model.fitted["score"]), sklearn.__version__, "0.9.1")
    replace(model, fitted=model.fitted | {"score": fitted}).save(path)
    return path


@pytest.mark.filterwarnings("error")
def test_a_model_of_another_version_that_scores_the_same_spells_with_one_warning(linear_model, word, tmp_path, caplog):
    path = from_another_version(linear_model, tmp_path / "old.model")
    assert text_of(p300flow.spell(word, path, inline=True)) == "YES"
    assert caplog.text.count("trained with scikit-learn 0.9.1 (") == 1
    assert "still gives the same scores" in caplog.text


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda fitted: rewritten(fitted, '"intercept_"', '"offset_"'), "cannot score: AttributeError"),
        (lambda fitted: rewritten(fitted, "_model._logistic", "_model.logistic"), "linear_model.logistic.Logistic"),
        (lambda fitted: rewritten(fitted, '"ListNode"', '"NewNode"'), "update skops"),
        (lambda fitted: fitted | {"scores": fitted["scores"] + 1}, "no longer gives the scores"),
    ],
    ids=["an attribute", "a module", "a loader", "other scores"],
)
def test_a_model_of_another_version_that_fails_gets_a_message(linear_model, tmp_path, change, reason):
    path = from_another_version(linear_model, tmp_path / "old.model", change)
    with pytest.raises(p300flow.InputError, match=rf"trained with scikit-learn 0\.9\.1 .*{reason}.*Train it again"):
        p300flow.Model.load(path)


def test_a_torn_pipeline_gets_a_message(linear_model, word):
    torn = linear_model.fitted["score"] | {"pipeline": linear_model.fitted["score"]["pipeline"][:-30]}
    with pytest.raises(p300flow.InputError, match=r"is damaged.*stored pipeline cannot be loaded"):
        p300flow.spell(word, replace(linear_model, fitted=linear_model.fitted | {"score": torn}), inline=True)
