"""Which cell a trial's evidence points to, or why it points to none."""

from typing import NamedTuple

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.core.layout import FLAGS_ONLY
from p300flow.core.reasons import Reason, because
from p300flow.processing.voter.ballot import Ballot
from p300flow.processing.voter.conditions import NOTABLE_DELAY, Conditions


class Abstention(NamedTuple):
    # The prior chance that the person attends to nothing, and the chance of that at which the answer is none.
    idle_prior: float
    most_idle: float
    least_probability: float

    @property
    def is_possible(self) -> bool:
        return self.idle_prior > 0


ABSTENTION = {
    "never": Abstention(0.0, 1.0, 0.0),
    "idle": Abstention(0.02, 0.1, 0.0),
    "strict": Abstention(0.5, 0.5, 0.5),
}
# To stop early, or to type from a signal that has changed, a response must be this sure to be there at all.
SURE_RESPONSE = 0.97
LEAST_PROBABILITY_WHEN_CHANGED = 0.9


class Choice(NamedTuple):
    cell: int | None
    probability: float | None = None
    reason: Reason | None = None


def choose(ballot: Ballot, method: str, abstention: Abstention, conditions: Conditions) -> Choice:
    """method: the voter's, where `bayes` needs a fitted score model."""
    if ballot.layout == FLAGS_ONLY:
        return Choice(None, reason=because("flags_only"))
    if reason := ballot.why_unusable():
        return Choice(None, reason=reason)
    if method == "votes":
        return Choice(int(ballot.votes.argmax())) if ballot.votes.any() else Choice(None, reason=because("no_vote"))
    if method != "bayes":
        merits = ballot.totals / (np.maximum(ballot.scored, 1) if method == "mean" else 1)
        return _best(np.where(ballot.scored > 0, merits, -np.inf))
    if abstention.is_possible and (reason := _doubt(ballot, abstention, conditions)):
        return Choice(None, reason=reason)
    if (choice := _best(ballot.probabilities)).cell is None:
        return choice
    if (probability := _probability(ballot, choice.cell, conditions)) < abstention.least_probability:
        return Choice(None, reason=because("unsure"))
    return Choice(choice.cell, probability)


def _doubt(ballot: Ballot, abstention: Abstention, conditions: Conditions) -> Reason | None:
    """The person is blamed only if the signal is as it was, and no delay shows a response."""
    if change := conditions.what_changed():
        is_clear = ballot.probabilities.max() >= LEAST_PROBABILITY_WHEN_CHANGED
        return None if is_clear and ballot.responded >= SURE_RESPONSE else change
    if ballot.idle > abstention.most_idle or ballot.responded < 0.5:
        return because("not_attending")
    return None


def _probability(ballot: Ballot, cell: int, conditions: Conditions) -> float:
    """A model that never measured its scores' power can take a strong response for noise. So where nothing
    has changed, it states the probability that its calibration gives.
    """
    plain = ballot.plain_probabilities()
    if plain is not None and plain.argmax() == cell and ballot.response is not None:
        delay = conditions.delay(ballot.response) or 0.0
        if abs(delay) < NOTABLE_DELAY / 3 and not conditions.what_changed():
            return float(plain[cell])
    return float(ballot.probabilities[cell])


def _best(merits: Array) -> Choice:
    values = merits.tolist()
    second, first = sorted(values)[-2:]
    if first > second + 1e-12:
        return Choice(values.index(first))
    return Choice(None, reason=because("tie"))
