"""The average responses to targets and to other stimuli."""

from collections.abc import Sequence

import msgspec
import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.decoding.epocher import Epocher
from p300flow.decoding.training.calibration import fitting_of_recordings
from p300flow.server.graph.graph import Graph
from p300flow.signal.montage import Montage
from p300flow.trials.recording import Recording

# A guess: an epoch with this many times the usual range is an artefact, and would swamp an average.
MOST_RANGE = 5.0


class Waves(msgspec.Struct):
    """As the epocher cuts them, after the graph's filters. Each average is a list for each channel, over `times`."""

    times: list[float]
    channels: list[str]
    unit: str | None
    target: list[list[float]]
    nontarget: list[list[float]]
    # The channel in which the two differ most, for its noise.
    clearest: str


def average_waves(graph: Graph, recordings: Sequence[Recording], montage: Montage) -> Waves | None:
    """Of all the stimuli with a label. None if there is no epocher."""
    if (name := next(iter(epochers := graph.of_type(Epocher)), None)) is None:
        return None
    fitting = fitting_of_recordings(graph, recordings, montage, graph.output(name))
    labelled = [number for number, trial in enumerate(fitting.trials) if trial.target is not None]
    examples = fitting.examples(fitting.apply(fitting.fit(labelled), labelled), labelled)
    target, nontarget = (_without_artefacts(examples.values[examples.is_target == own]) for own in (True, False))
    means = target.mean(axis=0), nontarget.mean(axis=0)
    clearest = (np.abs(means[0] - means[1]) / (nontarget.std(axis=0) + 1e-300)).max(axis=0).argmax()
    times = epochers[name].offset + np.arange(target.shape[1]) / examples.rate
    channels, unit = list(examples.channels), montage.unit if examples.channels == montage.channels else None
    return Waves(times.tolist(), channels, unit, means[0].T.tolist(), means[1].T.tolist(), channels[clearest])


def _without_artefacts(epochs: Array) -> Array:
    ranges = np.ptp(epochs, axis=1).mean(axis=1)
    kept: Array = epochs[ranges <= MOST_RANGE * np.median(ranges)]
    return kept
