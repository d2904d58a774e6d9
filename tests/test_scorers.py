import numpy as np
import pytest
from sklearn.linear_model import BayesianRidge
from sklearn.metrics import roc_auc_score

from p300flow.algorithms.blda import fit_blda
from p300flow.algorithms.metrics import auc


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
