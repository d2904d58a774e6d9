"""The learner's phases, and the one table of the ways from each to another. docs/architecture.md prints it."""

from enum import StrEnum
from typing import Literal, TypeAlias


class LearningPhase(StrEnum):
    # No letter is typed in these two.
    CALIBRATING = "calibrating"
    SEARCHING = "searching"
    # Without `--learn`. The model in use goes on decoding while the person calibrates again.
    FIXED = "fixed"
    RECALIBRATING = "calibrating again"
    # With it. Every letter is learnt from in both, and they differ in the model that is in use.
    ON_STARTING_MODEL = "on the starting model"
    ADAPTING = "adapting"


Cause: TypeAlias = Literal[
    "the calibration ends",
    "the run has --learn",
    "a trial has a target",
    "a trial has no target",
    "a refitted model wins",
    "the starting model wins",
]

# Any other cause leaves the phase as it is.
TRANSITIONS: dict[tuple[LearningPhase, Cause], LearningPhase] = {
    (LearningPhase.CALIBRATING, "the calibration ends"): LearningPhase.FIXED,
    (LearningPhase.FIXED, "a trial has a target"): LearningPhase.RECALIBRATING,
    (LearningPhase.RECALIBRATING, "the calibration ends"): LearningPhase.FIXED,
    (LearningPhase.RECALIBRATING, "a trial has no target"): LearningPhase.FIXED,
    (LearningPhase.FIXED, "the run has --learn"): LearningPhase.ON_STARTING_MODEL,
    (LearningPhase.SEARCHING, "a refitted model wins"): LearningPhase.ADAPTING,
    (LearningPhase.ON_STARTING_MODEL, "a refitted model wins"): LearningPhase.ADAPTING,
    (LearningPhase.ADAPTING, "the starting model wins"): LearningPhase.ON_STARTING_MODEL,
}


def first_phase(*, has_model: bool, learns: bool, calibrates: bool) -> LearningPhase:
    if calibrates or not (has_model or learns):
        return LearningPhase.CALIBRATING
    return LearningPhase.ON_STARTING_MODEL if has_model else LearningPhase.SEARCHING


def phase_after_replacing(first: LearningPhase, *, has_model: bool, learns: bool) -> LearningPhase:
    """After `control model`, or with no model after `control new-person`. first: the phase that the run began in."""
    if has_model:
        return LearningPhase.ON_STARTING_MODEL if learns else LearningPhase.FIXED
    return first if first is LearningPhase.CALIBRATING else LearningPhase.SEARCHING
