"""Fits a decoder, and finds out how good it is on letters that were held out."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from p300flow.decoding.model.estimate import Estimate
from p300flow.decoding.structure import voters_of
from p300flow.decoding.trainable import Trainable
from p300flow.decoding.training.fitting import Fitting, Streams
from p300flow.decoding.training.response_prior import ResponsePrior
from p300flow.decoding.training.scores import flash_auc, scored_trials
from p300flow.decoding.training.speed import ASSUMED_PAUSE_SECONDS, estimate_of, speeds
from p300flow.server.frames import Fitted

# The usual number. Each fold's decoder has four fifths of the letters, so an estimate errs a little on the low side.
FOLDS = 5


def folds(trials: Sequence[int]) -> list[list[int]]:
    """Runs of whole, neighbouring letters, so that no epoch overlaps one in another fold."""
    return [fold.tolist() for fold in np.array_split(np.array(trials), min(FOLDS, len(trials)))]


def cross_validate(
    fitting: Fitting, trials: Sequence[int], people: Sequence[int] | None = None, prior: ResponsePrior | None = None
) -> Streams:
    """The scores of those trials at each output, each from a decoder that was fitted on the other folds.

    people: whose each trial is, if a fold is to hold whole people.
    """
    held_out: Streams = {port: [] for port in fitting.outputs}
    groups = people or range(len(fitting.trials))
    for members in folds(sorted({groups[trial] for trial in trials})):
        fitted = fitting.fit([trial for trial in trials if groups[trial] not in members], prior)
        streams = fitting.passed(fitted, [trial for trial in trials if groups[trial] in members])
        for port, frames in held_out.items():
            frames += streams[port]
    return held_out


def fit_decoder(
    fitting: Fitting,
    trials: Sequence[int],
    *,
    people: Sequence[int] | None = None,
    prior: ResponsePrior | None = None,
    pause: float = ASSUMED_PAUSE_SECONDS,
) -> tuple[dict[str, Fitted], Estimate]:
    """Each node's arrays, fitted on those trials. The estimate and the voter's arrays come from held-out scores.

    pause: the seconds between two letters, for the estimate of the speed.
    """
    graph, fitted = fitting.graph, fitting.fit(trials, prior)
    held_out = cross_validate(fitting, trials, people, prior)
    examples = {port: fitting.examples(frames, trials) for port, frames in held_out.items()}
    for voter in voters_of(graph):
        if isinstance(node := graph.nodes[voter], Trainable) and graph.input(voter) in examples:
            fitted[voter] = node.fit(examples[graph.input(voter)])
    scored = scored_trials(held_out[main := fitting.outputs[0]], [fitting.trials[number] for number in trials])
    estimate = estimate_of(len(trials), flash_auc(scored), speeds(scored, pause) if voters_of(graph) else [])
    return fitted, replace(estimate, response_z=examples[main].response_z(), only_scores=not voters_of(graph))
