"""Ranks a calibration's electrodes."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from p300flow.algorithms import sensors
from p300flow.algorithms.arrays import Array
from p300flow.algorithms.metrics import repetition_numbers
from p300flow.decoding.features.projector import Projector
from p300flow.decoding.trainable import Examples
from p300flow.decoding.training.calibration import cut_epochs
from p300flow.decoding.training.fitting import one_thread
from p300flow.server.errors import InputError
from p300flow.server.graph.graph import Graph
from p300flow.signal.channels import Channels
from p300flow.trials.recording import Recording

CriterionName: TypeAlias = Literal[
    "ssnr-filtered",
    "ssnr",
    "power-filtered",
    "power",
    "flash-accuracy-filtered",
    "flash-accuracy",
    "speller-accuracy-filtered",
    "speller-accuracy",
]
# Both are guesses.
FOLDS = 4
# The suggested sensors keep this share of the filtered SSNR of all of them.
ENOUGH = 0.9


class SensorRanking(NamedTuple):
    criterion: str
    # Best first.
    ranking: list[str]
    curve: dict[int, float]
    suggested: int
    warnings: list[str]
    # These come last, whatever they show: their artefacts can pass for a response.
    faulty: list[str]


@one_thread()
def rank_sensors(
    graph: Graph,
    recordings: Sequence[Recording],
    criterion: CriterionName,
    step: int | None = None,
    channels: Sequence[str] | None = None,
) -> SensorRanking:
    """The graph supplies the steps before its spatial filter, and that filter's number of components."""
    fitting, labelled, electrodes, _ = cut_epochs(graph, recordings, channels)
    sound = [name for name in electrodes.montage.channels if name not in electrodes.noisy]
    faulty = [
        name for name in electrodes.montage.channels if name not in sound and sound and not graph.of_type(Channels)
    ]
    if faulty:
        fitting = cut_epochs(graph, recordings, sound).fitting
    projectors = fitting.graph.of_type(Projector)
    if not projectors:
        raise InputError("ranking sensors needs a graph with a spatial filter, such as cecotti-2011")
    name, projector = next(iter(projectors.items()))
    examples = fitting.examples_at(name, labelled)
    model = sensors.powers(examples.values, examples.onsets, examples.is_target)
    ssnr = sensors.filtered_power(model, projector.components, relative=True)

    kind, filtered = criterion.removesuffix("-filtered"), criterion.endswith("-filtered")
    if kind.endswith("accuracy"):
        accuracy = _flash_accuracy(examples) if kind == "flash-accuracy" else _speller_accuracy(examples)
        labels = (examples.is_target, examples.folds(FOLDS), accuracy)
        if filtered:
            measure = sensors.filtered_accuracy(examples.values, examples.onsets, *labels, projector.components)
        else:
            measure = sensors.plain_accuracy(examples.values, *labels)
        measure, step = sensors.breaking_ties(measure, ssnr), step or 2
    elif filtered:
        measure = sensors.filtered_power(model, projector.components, relative=kind == "ssnr")
    else:
        measure = sensors.plain_power(model, relative=kind == "ssnr")

    order, curve = sensors.eliminate(measure, len(examples.channels), step or 1)
    enough = ENOUGH * ssnr(order)[0]
    suggested = next(count for count in range(1, len(order) + 1) if ssnr(order[:count])[0] >= enough)
    names = [examples.channels[channel] for channel in order]
    return SensorRanking(
        criterion, names + faulty, {n: float(curve[n]) for n in sorted(curve)}, suggested, electrodes.warnings, faulty
    )


def _flash_accuracy(examples: Examples) -> sensors.Accuracy:
    def accuracy(scores: Array) -> Array:
        hits: Array = (scores[examples.is_target] > 0).mean(axis=0) + (scores[~examples.is_target] <= 0).mean(axis=0)
        return hits / 2

    return accuracy


def _speller_accuracy(examples: Examples) -> sensors.Accuracy:
    """The share of right letters, averaged over every number of repetitions."""
    letters = []
    for rows, lit in examples.letters():
        ends = np.flatnonzero(np.diff(repetition_numbers(lit), append=np.inf) > 0)
        letters.append((rows, lit, ends, examples.labels[rows[0]].target))

    def accuracy(scores: Array) -> Array:
        hits = [
            np.cumsum(lit[:, :, None] * scores[rows, None, :], axis=0)[ends].argmax(axis=1) == target
            for rows, lit, ends, target in letters
        ]
        shares: Array = np.concatenate(hits).mean(axis=0)
        return shares

    return accuracy
