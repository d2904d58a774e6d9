"""Scores test letters as a graph with `adapt` does while spelling: each after it has learnt from those before."""

from collections.abc import Iterator

from msgspec.structs import replace

from p300flow.core.frames import TrialStart
from p300flow.core.montage import Montage
from p300flow.core.recording import Recording
from p300flow.graph.ends import with_source
from p300flow.graph.registry import NodeSpec
from p300flow.learning.attaching import with_learner
from p300flow.learning.fitting import Fitting
from p300flow.learning.held_out import ScoredTrial, scored_trials
from p300flow.learning.training import cross_validated_model
from p300flow.runtime.launcher.launch import launch


def adapted_scores(fitting: Fitting, montage: Montage, training: list[int], test: list[int]) -> list[ScoredTrial]:
    model = cross_validated_model(fitting, montage, training)
    source = NodeSpec("p300flow.sources.file:RecordingSource", {"recordings": list(_unlabelled(fitting, test))})
    graph = with_source(model.graph, source, scores=True)
    frames = launch(with_learner(graph, model, learn=True, calibrate=None, save_model=None), model, inline=True)
    return scored_trials(frames, dict(enumerate(fitting.trials[number] for number in test)))


def _unlabelled(fitting: Fitting, trials: list[int]) -> Iterator[Recording]:
    """The recordings that hold those trials, with no other trial and no target."""
    number = -1
    for recording in fitting.recordings:
        events = []
        for event in recording.events:
            number += isinstance(event, TrialStart)
            if number in trials:
                events.append(event)
        if events:
            part = replace(recording, events=tuple(events))
            yield part.with_targets([None] * len(part.trials()))
