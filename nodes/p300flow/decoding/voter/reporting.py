"""What the voter tells the operator of its decisions."""

import logging

from p300flow.decoding.language.neural import NeuralWords
from p300flow.decoding.voter.conditions import NOTABLE_DELAY, Conditions
from p300flow.server.findings import Finding, Findings, note
from p300flow.trials.reasons import Reason

log = logging.getLogger(__name__)

# This many trials in a row without a letter are no accident.
MOST_UNDECIDED = 3
# One late letter may be the person's own doing.
LETTERS_WITH_DELAY = 2


def note_delay(findings: Findings, conditions: Conditions, n_before: int) -> int:
    """Gives the number of letters in a row that have shown a delay. Once told of, it stands while it is notable."""
    delay, n_letters = conditions.delay() or 0.0, (n_before + 1) * conditions.is_sure_of_delay()
    if n_letters < LETTERS_WITH_DELAY and ("delay" not in findings or abs(delay) < NOTABLE_DELAY):
        note(findings, "delay", None)
        return n_letters
    problem = (
        f"Responses come {1000 * abs(delay):.0f} ms {'later' if delay > 0 else 'earlier'} than in the calibration, "
        f"which is followed up to 120 ms. If the screen or the link has changed, add {delay:g} to epochs.delay."
    )
    if "delay" not in findings:
        log.warning("%s", problem)
    note(findings, "delay", Finding(problem))
    return n_letters


def note_undecided(findings: Findings, reason: Reason | None, n_before: int) -> int:
    """Gives the number of trials in a row that should have given a letter, and have not."""
    if reason is None or reason.kind in ("calibration", "not_learnt"):
        note(findings, "letters", None)
        return 0
    problem = f"The last {f'{n_before + 1} trials' if n_before else 'trial'} gave no letter ({reason.sentence})."
    if reason.kind == "not_attending":
        problem += " If they are, check that the markers fit the layout, and are less than 120 ms out of time."
    note(findings, "letters", Finding(problem, n_before + 1 >= MOST_UNDECIDED))
    return n_before + 1


def note_language(findings: Findings, neural: NeuralWords | None) -> None:
    problem = neural and neural.problem
    note(findings, "language", Finding(f"Words are predicted as by `english`, since {problem}.") if problem else None)
