"""Which model to spell with: the one that the run began with, the one in use, or one that has just been fitted."""

import math
from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

from p300flow.algorithms.chance import RESPONSE_Z, response_z
from p300flow.decoding.learner.letters import Letter, fitting_of
from p300flow.decoding.model.estimate import Decoder
from p300flow.decoding.training.scores import ScoredTrial, flash_auc, scored_trials
from p300flow.server.graph.graph import Graph

Chosen: TypeAlias = Literal["current", "start", "refitted"]

# The log odds by which letters must show a response before all that has been learnt since is given up for them.
# Letters with no response reach that about once in 5000.
CLEAR_LOG_ODDS = 7.0
# By whether any model does better than chance.
WHY_IT_STAYS = {
    False: "no response was found in those letters, so the model stays as it is",
    True: "the model stays as it is, since one fitted on those letters is no better on them",
}


def choose_model(
    graph: Graph, letters: Sequence[Letter], current: Decoder | None, start: Decoder | None, refitted: Decoder | None
) -> Chosen | None:
    """The model that scores those letters best, of those that do better than chance. None if none does.

    refitted: was fitted on the letters, and so is judged by its held-out scores. A tie goes to the earlier argument.
    """
    earlier: dict[Chosen, Decoder | None] = {"current": current, "start": start}
    aucs = {}
    for name, decoder in earlier.items():
        scored = _scored(graph, decoder, letters) if decoder else []
        if response_z(trial.choices() for trial in scored) >= RESPONSE_Z:
            aucs[name] = flash_auc(scored)
    if refitted and refitted.estimate.auc and refitted.estimate.response_found:
        aucs["refitted"] = refitted.estimate.auc
    return max(aucs, key=aucs.__getitem__, default=None)


def clear_only_to(graph: Graph, letters: Sequence[Letter], start: Decoder, current: Decoder) -> list[Letter]:
    """The last of those letters, if the starting model finds a response in them that the current one has lost."""
    ours, theirs = (np.cumsum([*map(_log_odds, _scored(graph, one, letters[::-1]))]) for one in (start, current))
    n_clear = int(ours.argmax()) + 1
    return list(letters[-n_clear:]) if ours.max() > max(CLEAR_LOG_ODDS, 2 * theirs[n_clear - 1]) else []


def _scored(graph: Graph, decoder: Decoder, letters: Sequence[Letter]) -> list[ScoredTrial]:
    fitting = fitting_of(graph, letters)
    return scored_trials(fitting.apply(decoder.fitted, range(len(letters))), fitting.trials)


def _log_odds(trial: ScoredTrial) -> float:
    """That the cell which scores best does so by more than chance, from its rank test."""
    best = int((np.nan_to_num(trial.scores - np.nanmean(trial.scores)) @ trial.lit).argmax())
    # Neither model was fitted on this letter, so the variance need not be doubled, and z squared is not halved.
    return max(0.0, response_z([trial._replace(target=best).choices()])) ** 2 - math.log(trial.lit.shape[1])
