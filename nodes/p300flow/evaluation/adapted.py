"""Scores test letters as a graph with `adapt` does while spelling: each after it has learnt from those before."""

from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from p300flow.decoding.ends import with_source
from p300flow.decoding.learner.attaching import with_learner
from p300flow.decoding.model.model import Model
from p300flow.decoding.running.launch import launch
from p300flow.decoding.training.fitting import of_trials
from p300flow.io.sources.file import playing
from p300flow.server.frames import Frame
from p300flow.trials.recording import Recording


def adapted_scores(model: Model, recordings: Sequence[Recording], trials: Sequence[int]) -> Iterator[Frame]:
    """trials: by their numbers through all the recordings. No other is played, and no target."""
    parts, first = [], 0
    for recording in recordings:
        events = tuple(of_trials(recording.events, {number - first for number in trials}))
        first += len(recording.trials())
        if (part := replace(recording, events=events)).events:
            parts.append(part.with_targets([None] * len(part.trials())))
    graph = with_source(model.graph, playing(parts), scores=True)
    return launch(with_learner(graph, model, learn=True, calibrate=None, save_model=None), model, inline=True)
