from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from p300flow.algorithms.chance import choice_flashes, odds_against_chance, response_z, z_from_auc
from p300flow.algorithms.metrics import auc


def test_the_odds_are_the_cells_product_over_the_mean_of_all_choices():
    random = np.random.default_rng(0)
    ratios, begins = random.normal(size=(9, 2)), random.dirichlet(np.ones(9))
    is_lit = np.array([0, 1, 0, 0, 1, 1, 0, 1, 0], dtype=bool)
    expected = 0
    for first in range(9):
        weights, lit = np.exp(ratios[first:]), is_lit[first:]
        products = [weights[list(choice)].prod(axis=0) for choice in combinations(range(len(lit)), lit.sum())]
        expected += begins[first] * weights[lit].prod(axis=0) / np.mean(products, axis=0)
    assert odds_against_chance(ratios, is_lit, begins) == pytest.approx(expected)


def test_over_all_orders_the_odds_have_a_mean_of_one_whatever_the_scores():
    ratios, begins = np.array([[40, 0.1, -3, 2, 2, 9, -70, 0]]).T, np.array([0.5, 0, 0.2, 0, 0, 0.2, 0.1, 0])
    orders = [np.isin(np.arange(8), choice) for choice in combinations(range(8), 3)]
    assert np.mean([odds_against_chance(ratios, order, begins) for order in orders]) == pytest.approx(1)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_longest_trial_does_not_overflow(sign):
    is_lit = np.arange(720) % 2 == 0
    (odds,) = odds_against_chance(sign * 9.0 * (2 * is_lit[:, None] - 1), is_lit, np.full(720, 1 / 720))
    assert (1e100 < odds < np.inf) if sign > 0 else (0 <= odds < 0.01)


def test_distractors_and_cells_that_light_far_more_often_are_no_choices():
    lit = np.eye(4, 3, dtype=bool)[[0, 1, 2, 2, 2, 2, 2, 2, 3] * 5]
    assert choice_flashes(lit, 0)[:9].tolist() == [True] * 2 + [False] * 7
    assert choice_flashes(lit, 2)[:9].tolist() == [True] * 8 + [False]


def test_the_calibrations_test_agrees_with_drawn_permutations():
    random, is_target = np.random.default_rng(0), np.arange(60) < 10
    letters = [(random.standard_cauchy(60).round(1) + 9 * offset + 0.8 * is_target, is_target) for offset in range(4)]
    ranks = np.array([stats.rankdata(scores) for scores, _ in letters])
    drawn = [random.permuted(ranks, axis=1)[:, is_target].sum() for _ in range(5000)]
    z = (ranks[:, is_target].sum() - np.mean(drawn)) / np.std(drawn)
    assert response_z(letters) == pytest.approx(z / np.sqrt(2), rel=0.05)
    mean_auc = np.mean([auc(*letter) for letter in letters])
    assert z_from_auc(mean_auc, 40) == pytest.approx(response_z(letters), rel=0.05)
