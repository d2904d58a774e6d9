import numpy as np
import pytest

from p300flow.algorithms.attended import Flashes, Guess, attended_cells
from p300flow.algorithms.response_space import letters_wanted
from p300flow.trials.layout import parse_layout
from p300flow.trials.recording import lit_cells

GRID = parse_layout("6x6")
LINES = lit_cells([GRID.line(code, rows_first=True) for code in range(1, 13)], 36)
SPREAD = np.full(40, 0.1)
BLANK = Guess(np.zeros(40), 0.0)


def letters(random, response, targets, repetitions=10, lines=LINES):
    made = []
    for target in targets:
        lit = np.concatenate([random.permutation(lines) for _ in range(repetitions)])
        is_target = np.zeros(len(lit)) if target is None else lit[:, target]
        made.append(Flashes(random.normal(size=(len(lit), 40)) + np.outer(is_target, response), lit))
    return made


def sure_cells(attended):
    return [int(chances.argmax()) if chances.max() > 0.9 else None for chances in attended.probabilities]


@pytest.mark.parametrize("seed", range(5))
def test_it_finds_the_cells_and_the_idle_letters_with_no_labels(seed):
    random, targets = np.random.default_rng(seed), [3, None, 20, 35, None, 8]
    response = random.normal(size=40) * 0.35
    found = attended_cells(letters(random, response, targets), SPREAD, [BLANK])
    assert sure_cells(found) == targets
    assert np.corrcoef(found.response, response)[0, 1] > 0.9


def test_noise_alone_gives_no_sure_cell():
    random = np.random.default_rng(0)
    for n_letters in (2, 3, 5, 10, 24) * 8:
        assert set(sure_cells(attended_cells(letters(random, 0, [None] * n_letters, 5), SPREAD, [BLANK]))) == {None}


def test_two_items_cannot_be_told_apart_without_a_guess():
    random = np.random.default_rng(0)
    response, targets = random.normal(size=40) * 0.4, [0, 1, 1, 0, 1]
    made = letters(random, response, targets, 20, np.eye(2, dtype=bool))
    assert set(sure_cells(attended_cells(made, SPREAD, [BLANK]))) == {None}
    assert sure_cells(attended_cells(made, SPREAD, [Guess(response, 30.0), BLANK])) == targets


def test_a_wrong_guess_is_given_up():
    random, targets = np.random.default_rng(1), [1, 9, 17, 30]
    response, other = random.normal(size=(2, 40)) * 0.35
    found = attended_cells(letters(random, response, targets), SPREAD, [Guess(other, 200.0), BLANK])
    assert (found.guess, sure_cells(found)) == (1, targets)


def test_a_weaker_response_wants_a_longer_calibration():
    strong, weak = (letters_wanted(np.full(40, size), np.zeros(40), SPREAD, 16.0, 20) for size in (0.4, 0.15))
    assert 2 < strong < weak <= 20
