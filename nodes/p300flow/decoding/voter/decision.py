"""Is that enough to act? The prior helps to say which cell it is, and only the EEG that there is one."""

from typing import NamedTuple, TypeAlias

import msgspec
import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.decoding.voter.conditions import NOTABLE_DELAY, Conditions
from p300flow.decoding.voter.likelihood import TrialLikelihood
from p300flow.trials.layout import FLAGS_ONLY
from p300flow.trials.markers.fit import has_pause
from p300flow.trials.reasons import Reason, because

# These are choices of how careful to be, and not measurements.

# For a cell that cannot be taken back, and for every cell if the calibration found no response.
STRONGEST_PROBABILITY, STRONGEST_CHANCE = 0.995, 1 / 500
LEAST_PROBABILITY_WHEN_CHANGED = 0.9
# Fewer flashes say too little about the noise to stop on.
LEAST_FLASHES = 8
# The prior chance of no attention, in the probability that a model of the first release states.
PLAIN_IDLE = 0.02
NO_SCORE_MODEL = Reason(
    "no_model",
    "the voter has no model of these scores, so it cannot tell a response from chance. Train the graph, or let it "
    "guess by setting the voter's method to sum",
)


class Rule(msgspec.Struct, frozen=True):
    """What it takes to select a cell in one trial."""

    # `bayes` needs a fitted score model. None if that is lacking, and no guess was asked for.
    method: str | None
    # The probability at which to stop early, if that may be done.
    confidence: float | None = None
    # The probability that a cell needs even when the flashes have run out.
    least_probability: float = 0.0
    # The share of trials with no attention that may select. None if every trial is to give a cell.
    chance: float | None = None
    irreversible: tuple[int, ...] = ()
    response_found: bool = True


class Selection(NamedTuple):
    cell: int
    probability: float | None = None


Outcome: TypeAlias = Selection | Reason


def posterior(trial: TrialLikelihood, prior: Array) -> Array:
    """The probability of each cell, (n_cells,). What they lack of 1 is that of the person's attending to none."""
    joint = prior * trial.of_cells
    total = float(joint.sum()) + trial.of_none
    return joint / total if total else prior


def decide(
    trial: TrialLikelihood, prior: Array, conditions: Conditions, rule: Rule, *, is_over: bool
) -> Outcome | None:
    """A cell, or why there is none. Before the trial is over it is a cell, or None to go on."""
    probabilities = posterior(trial, prior)
    if is_over:
        return _judge(trial, prior, probabilities, conditions, rule)
    if not rule.confidence or probabilities.max() < rule.confidence or (rule.chance and trial.n_scored < LEAST_FLASHES):
        return None
    outcome = _judge(trial, prior, probabilities, conditions, rule)
    is_sure = isinstance(outcome, Selection) and (outcome.probability or 0) >= rule.confidence
    # A trial that may be two letters runs to its end, where the source judges its markers.
    return outcome if is_sure and not has_pause(trial.flashes) else None


def _judge(trial: TrialLikelihood, prior: Array, probabilities: Array, conditions: Conditions, rule: Rule) -> Outcome:
    if trial.layout == FLAGS_ONLY:
        return because("flags_only")
    if not trial.n_scored and not trial.problems:
        return because("no_flashes")
    if trial.n_scored < trial.problems.total():
        return because("unscored", trial.problems.most_common(1)[0][0])
    if rule.method is None:
        return NO_SCORE_MODEL
    if rule.method == "votes":
        return Selection(int(trial.votes.argmax())) if trial.votes.any() else because("no_vote")
    if rule.method != "bayes":
        merits = trial.totals / (np.maximum(trial.scored, 1) if rule.method == "mean" else 1)
        return _best(np.where(trial.scored > 0, merits, -np.inf))
    if rule.chance and (doubt := _doubt(trial, prior, probabilities, conditions, rule, rule.chance)):
        return doubt
    if isinstance(best := _best(probabilities), Reason):
        return best
    plain = _plain_probability(trial, prior, best.cell, conditions)
    return Selection(best.cell, plain or float(probabilities[best.cell]))


def _doubt(
    trial: TrialLikelihood, prior: Array, probabilities: Array, conditions: Conditions, rule: Rule, chance: float
) -> Reason | None:
    """Each cell has its prior's share of the chance. So no prior, however sharp, adds to the chance of any at all."""
    cell, change = int(probabilities.argmax()), conditions.what_changed()
    least = max(rule.least_probability, LEAST_PROBABILITY_WHEN_CHANGED if change else 0.0)
    allowed = chance * prior[cell]
    if not rule.response_found:
        least, allowed = STRONGEST_PROBABILITY, min(allowed, STRONGEST_CHANCE * prior[cell])
    elif cell in rule.irreversible:
        share = prior[cell] / prior[list(rule.irreversible)].sum()
        least, allowed = STRONGEST_PROBABILITY, min(allowed, STRONGEST_CHANCE * share)
    odds = trial.odds_against_chance(cell, conditions)
    if allowed * odds >= 1 and probabilities[cell] >= least:
        return None
    if not rule.response_found:
        return because("no_response")
    # The person is blamed only if the signal is as it was, and nothing suggests that they tried.
    return change or because("unsure" if prior[cell] * odds >= 1 else "not_attending")


def _plain_probability(trial: TrialLikelihood, prior: Array, cell: int, conditions: Conditions) -> float | None:
    """A model that never measured its scores' power can take a strong response for noise. So where nothing
    has changed, it states the probability that its calibration gives.
    """
    if trial.plain_evidence.of_cells is None or conditions.what_changed():
        return None
    of_cells, of_none = trial.plain_evidence.likelihoods()
    joint, idle = of_cells[0, 0] * prior, PLAIN_IDLE * trial.may_idle
    delay = conditions.delay(trial.evidence.likelihoods()[0] @ prior) or 0.0
    if joint.argmax() != cell or abs(delay) >= NOTABLE_DELAY / 3:
        return None
    return float(joint[cell] / (joint.sum() + idle / (1 - idle) * of_none))


def _best(merits: Array) -> Outcome:
    values = merits.tolist()
    second, first = sorted(values)[-2:]
    return Selection(values.index(first)) if first > second + 1e-12 else because("tie")
