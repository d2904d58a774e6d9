"""How often a lab's scorer is called."""

from types import SimpleNamespace

import numpy as np
import pytest

import p300flow
from helpers import text_of, write_graph
from p300flow.frames import Epoch, Score

CALLS = []


class RunningMean(p300flow.Trainable):
    """Keeps the mean of its scores in an object of its own."""

    inputs = {"in": "epochs"}
    outputs = {"out": "scores"}

    def __post_init__(self):
        self.state = SimpleNamespace(means=[0.0])

    def fit(self, examples):
        values, is_target = examples.values, examples.is_target
        return {"template": values[is_target].mean(axis=0) - values[~is_target].mean(axis=0), "rate": 0.05}

    def process(self, frame, port):
        if isinstance(frame, Epoch):
            CALLS.append(frame.onset)
            value = float(np.vdot(self.fitted["template"], frame.data))
            self.state.means[0] += self.fitted["rate"] * (value - self.state.means[0])
            frame = Score(frame.onset, frame.cells, value - self.state.means[0])
        yield frame


class Asking(RunningMean):
    is_tried_at_delays = True


@pytest.fixture
def model_with(tmp_path, calibration):
    def model_with(scorer):
        graph = write_graph(tmp_path, extends="default", nodes={"score": {"type": f"test_own_scorers:{scorer}"}})
        return p300flow.train(calibration, graph=graph)

    return model_with


def test_a_scorer_is_called_once_for_each_epoch(model_with, word):
    model = model_with("RunningMean")
    CALLS.clear()
    assert text_of(p300flow.spell(word, model, inline=True)) == "YES"
    assert [flash.onset for trial in word.trials() for flash in trial.flashes] == CALLS


def test_the_copies_of_a_scorer_that_asks_for_delays_leave_its_state_alone(model_with):
    letter = p300flow.simulate("Y", repetitions=3, sitting=1)
    (plain,), (tried,) = (p300flow.scores(letter, model_with(scorer)) for scorer in ("RunningMean", "Asking"))
    assert [score.value for score in tried] == pytest.approx([score.value for score in plain])
    assert {score.delayed is None for score in plain} == {True}
    assert {score.delayed is None for score in tried} == {False}


@pytest.mark.parametrize(("scorer", "times"), [("RunningMean", 1), ("Asking", 0)])
def test_it_is_said_once_that_a_delay_is_not_followed_and_how_to_ask(model_with, word, caplog, scorer, times):
    p300flow.spell(word, model_with(scorer))
    assert caplog.text.count("delay is not followed") == caplog.text.count("is_tried_at_delays = True") == times
