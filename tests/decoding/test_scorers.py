import numpy as np
import pytest
from sklearn.covariance import ledoit_wolf
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import BayesianRidge
from sklearn.metrics import balanced_accuracy_score, roc_auc_score

from helpers import feed
from p300flow import Examples
from p300flow.algorithms.blda import fit_blda
from p300flow.algorithms.gmdh import select_features
from p300flow.algorithms.lda import fit_lda, within_classes
from p300flow.algorithms.metrics import auc
from p300flow.decoding.scorers.blda import Blda
from p300flow.decoding.scorers.blend import Blend
from p300flow.decoding.scorers.combiner import Combiner
from p300flow.decoding.scorers.lda import Lda
from p300flow.decoding.scorers.svm import Svm
from p300flow.decoding.scorers.toeplitz import Toeplitz
from p300flow.frames import End, Epoch, Gap, Score, TrialEnd, TrialStart
from p300flow.trials.layout import parse_layout


def problem(n_flashes, n_features):
    random = np.random.default_rng(2)
    is_target = np.arange(n_flashes) % 6 == 0
    features = random.normal(size=(n_flashes, n_features)) @ random.normal(size=(n_features, n_features))
    return features + np.outer(is_target, 3 * random.normal(size=n_features)) + 40, is_target


@pytest.mark.parametrize("shape", [(600, 40), (120, 100)])
def test_blda_agrees_with_bayesian_ridge(shape):
    features, is_target = problem(*shape)
    ridge = BayesianRidge(alpha_1=0, alpha_2=0, lambda_1=0, lambda_2=0, tol=1e-12, max_iter=5000)
    ridge.fit(features, np.where(is_target, 6, -1.2))
    np.testing.assert_allclose(fit_blda(features, is_target), ridge.coef_, atol=1e-6 * np.abs(ridge.coef_).max())


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_blda_needs_no_tuning_for_the_unit(scale):
    features, is_target = problem(300, 20)
    np.testing.assert_allclose(fit_blda(features * scale, is_target) * scale, fit_blda(features, is_target), rtol=1e-6)


@pytest.mark.parametrize("features", [np.zeros((60, 5)), np.random.default_rng(0).normal(size=(60, 500))])
def test_blda_stays_finite_on_hopeless_data(features):
    assert np.isfinite(fit_blda(features, np.arange(60) % 6 == 0)).all()


def test_auc_agrees_with_scikit_learn_on_ties():
    features, is_target = problem(300, 2)
    scores = features[:, 0].round()
    assert auc(scores, is_target) == pytest.approx(roc_auc_score(is_target, scores))


def test_lda_agrees_with_scikit_learn():
    features, is_target = problem(600, 10)
    np.testing.assert_allclose(
        fit_lda(features, is_target), LinearDiscriminantAnalysis(solver="lsqr").fit(features, is_target).coef_[0]
    )


def test_gmdh_agrees_with_a_search_that_refits_every_lda():
    features, is_target = problem(300, 8)
    features += np.random.default_rng(0).normal(scale=5, size=features.shape)
    folds = np.arange(300) // 60

    def error(subset):
        answers = np.zeros(300, dtype=bool)
        for fold in range(5):
            training, columns = features[folds != fold][:, subset], features[folds == fold][:, subset]
            _, _, middle = within_classes(training, is_target[folds != fold])
            answers[folds == fold] = (columns - middle) @ fit_lda(training, is_target[folds != fold]) > 0
        return 1 - balanced_accuracy_score(is_target, answers)

    chosen = []
    while grown := [[*chosen, new] for new in range(8) if new not in chosen]:
        if chosen and error(min(grown, key=error)) >= error(chosen):
            break
        chosen = min(grown, key=error)
    assert len(chosen) > 2
    assert select_features(features, is_target, folds, most=20, breadth=1) == sorted(chosen)
    assert len(select_features(features, is_target, folds, most=2, breadth=3)) == 2


@pytest.mark.parametrize("scorer", [Blda(), Lda(), Svm(), Toeplitz(), Blend(blda_channels=2)], ids=repr)
def test_every_scorer_separates_centres_and_passes_on_a_missing_epoch(scorer):
    features, is_target = problem(600, 12)
    features = np.column_stack((features - 40, np.zeros((600, 2)), features[:, :2])).reshape(600, 4, 4)
    examples = Examples(1.0, tuple("abcd"), features, np.arange(600.0), is_target, np.arange(600) // 60, [])
    scorer.fitted = scorer.fit(examples)
    scores = np.array([score.value for score in feed(scorer, [Epoch(0, (0,), epoch) for epoch in features])])
    assert auc(scores, is_target) > 0.9
    assert scores[is_target].mean() == pytest.approx(-scores[~is_target].mean())
    assert feed(scorer, [Epoch(1, (0,), None, "why")]) == [Score(1, (0,), None, "why")]


def test_toeplitz_agrees_with_the_published_recipe():
    features, is_target = problem(300, 12)
    centred = within_classes(features, is_target)[0]
    spread = centred.std(axis=0)
    blocks = (ledoit_wolf(centred / spread, assume_centered=True)[0] * np.outer(spread, spread)).reshape(4, 3, 4, 3)
    at_lag = [sum(blocks[time, :, time + lag] for time in range(4 - lag)) / 4 for lag in range(4)]
    matrix = np.block([[at_lag[j - i] if j >= i else at_lag[i - j].T for j in range(4)] for i in range(4)])
    expected = np.linalg.solve(matrix, features[is_target].mean(axis=0) - features[~is_target].mean(axis=0))
    examples = Examples(40.0, tuple("abc"), features.reshape(300, 4, 3), np.arange(300.0), is_target, np.zeros(300))
    weights = Toeplitz(denoise=False).fit(examples)["weights"].ravel()
    np.testing.assert_allclose(weights / np.linalg.norm(weights), expected / np.linalg.norm(expected), atol=1e-9)


@pytest.mark.parametrize("n_channels", [2, 9])
def test_the_blend_scores_as_its_two_scorers_and_a_combiner_do(n_channels):
    features, is_target = problem(300, 12)

    def scores(scorer, epochs):
        scorer.fitted = scorer.fit(Examples(40.0, ("",) * 3, epochs, np.arange(300.0), is_target, np.zeros(300)))
        return feed(scorer, [Epoch(onset, (0,), epoch) for onset, epoch in enumerate(epochs)])

    epochs, combiner = features.reshape(300, 4, 3), Combiner(weight=0.6)
    feed(combiner, scores(Toeplitz(), epochs), "first")
    combined = feed(combiner, scores(Blda(), epochs[:, :, :n_channels]), "second")
    blended = scores(Blend(blda_share=0.4, blda_channels=n_channels), epochs)
    assert [own.value for own in blended] == pytest.approx([own.value for own in combined])


def test_the_combiner_pairs_scores_and_falls_into_step_after_a_loss():
    layout = parse_layout("AB")
    first = [TrialStart(0, layout), Score(1, (0,), 4.0), Score(2, (1,), 4.0), TrialEnd(3), TrialStart(4, layout), End()]
    second = [first[0], Score(1, (0,), 0.0), Gap("lost"), *first[4:]]
    node = Combiner(weight=0.75)
    outputs = feed(node, first, "first") + feed(node, second, "second")
    assert outputs == [first[0], Score(1, (0,), 3.0), Gap("one scorer's frames were lost"), *first[4:]]
