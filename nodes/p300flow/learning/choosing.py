"""Which model to spell with: the one that the run began with, the one in use, or one that has just been fitted."""

import math
from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias

import numpy as np

from p300flow.algorithms.chance import RESPONSE_Z, choice_flashes, response_z
from p300flow.core.frames import Fitted
from p300flow.core.recording import lit_cells
from p300flow.graph.model import Estimate
from p300flow.learning.letters import Letter, as_examples
from p300flow.learning.refitting import Refitting

Chosen: TypeAlias = Literal["current", "start", "refitted"]

# The log odds by which letters must show a response before all that has been learnt since is given up for them.
# Letters with no response reach that about once in 5000.
CLEAR_LOG_ODDS = 7.0


def choose_model(
    refitting: Refitting,
    letters: Sequence[Letter],
    earlier: Mapping[Chosen, Mapping[str, Fitted]],
    refitted: Estimate | None,
) -> Chosen | None:
    """The model that scores those letters best, of those that do better than chance. None if none does.

    earlier: the models that stand against the refitted one. A tie goes to the first.
    refitted: how a model that was fitted on the letters did while each was held out.
    """
    aucs: dict[Chosen, float] = {}
    for name, fitted in earlier.items():
        scores = refitting.scores(fitted, as_examples(letters))
        if scores.response_z() >= RESPONSE_Z:
            aucs[name] = scores.auc()
    if refitted and refitted.auc and refitted.response_found:
        aucs["refitted"] = refitted.auc
    return max(aucs, key=aucs.__getitem__, default=None)


def why_the_model_stays(chosen: Chosen | None) -> str:
    if chosen is None:
        return "no response was found in those letters, so the model stays as it is"
    return "the model stays as it is, since one fitted on those letters is no better on them"


def clear_only_to(
    refitting: Refitting, letters: Sequence[Letter], start: Mapping[str, Fitted], current: Mapping[str, Fitted]
) -> list[Letter]:
    """The last of those letters, if the starting model finds a response in them that the current one has lost."""
    ours, theirs = (np.cumsum([_log_odds(refitting, own, one) for own in letters[::-1]]) for one in (start, current))
    n_clear = int(ours.argmax()) + 1
    return list(letters[-n_clear:]) if ours.max() > max(CLEAR_LOG_ODDS, 2 * theirs[n_clear - 1]) else []


def _log_odds(refitting: Refitting, letter: Letter, fitted: Mapping[str, Fitted]) -> float:
    """That the cell which scores best does so by more than chance, from its rank test."""
    scores = refitting.scores(fitted, as_examples([letter]))
    lit = lit_cells(scores.cells, len(letter.start.layout.symbols))
    cell = int(((scores.values - scores.values.mean()) @ lit).argmax())
    rows = choice_flashes(lit, cell)
    # Neither model was fitted on this letter, so the variance need not be doubled, and z squared is not halved.
    return max(0.0, response_z([(scores.values[rows], lit[rows, cell])])) ** 2 - math.log(lit.shape[1])
