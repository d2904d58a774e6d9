"""Runs a decoder over recordings one node at a time, fitting each node before frames pass through it."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.core.conformer import Conformer
from p300flow.core.errors import InputError
from p300flow.core.frames import CARRIED, Description, End, Epoch, Fitted, Frame, Score, TrialStart
from p300flow.core.montage import Montage
from p300flow.core.node import Examples, Trainable
from p300flow.core.recording import MAX_CHUNK_VALUES, Recording
from p300flow.graph.graph import Graph, Port
from p300flow.graph.registry import NodeSpec
from p300flow.runtime.launcher.planning import plan_nodes
from p300flow.runtime.worker.node_plan import NodePlan
from p300flow.runtime.worker.stage import Stage

# Seconds put between recordings when they are laid end to end, more than any response lasts.
SPACING = 30.0

Streams = dict[Port, list[Frame]]


@contextmanager
def one_thread() -> Iterator[None]:
    """The matrices are small, so on a busy machine BLAS's threads mostly wait for each other."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        yield


class Outcome(NamedTuple):
    fitted: dict[str, Fitted]
    arriving: list[Frame]


class Fitting:
    """Trials are numbered through all the recordings. What needs no fitting is run only once."""

    def __init__(self, graph: Graph, recordings: Sequence[Recording], montage: Montage) -> None:
        self.graph = graph
        self.trials = [trial for recording in recordings for trial in recording.trials()]
        self.recordings = recordings
        self.misfits: dict[int, str] = {}
        first = 0
        for recording in recordings:
            self.misfits |= {first + number: why for number, why in recording.misfits().items()}
            first += len(recording.trials())
        self._plans = plan_nodes(graph)
        frames = [
            frame for index, recording in enumerate(recordings) for frame in _conformed(recording, index, montage)
        ]
        played = {kind: [*(f for f in frames if type(f) in CARRIED[kind]), End()] for kind in ("signal", "events")}
        self._events = played["events"]
        self._streams = {graph.feeds[port]: played[graph.kinds[graph.feeds[port]]] for port in graph.entries()}
        # Epochs cut for a node whose input is the same in every run.
        self._epochs: dict[str, list[Frame]] = {}
        self._remaining = graph.decoder()[:-1]
        self._settled: dict[str, Fitted] = {}
        self.settle(None)

    def settle(self, training: Collection[int] | None) -> None:
        """Run once, for all later runs, the first nodes that need no labels, fitting them on those trials."""
        learners = self.graph.of_type(Trainable)
        unsettled = {name for name, node in learners.items() if node.uses_labels or training is None}
        for name in list(self._remaining):
            if not (self.graph.upstream(name) | {name}) & unsettled:
                if training is not None and name in learners:
                    self._settled[name] = learners[name].fit(
                        self.labelled(self._arriving(name, self._streams), training)
                    )
                    self._epochs.pop(name, None)
                self._remaining.remove(name)
                self._pass(name, self._settled.get(name, {}), self._streams, self._remaining)

    def run(self, training: Collection[int], until: str | None = None) -> Outcome:
        """Fit on those trials alone, and pass every trial on as far as a node, by default the voter."""
        streams, fitted, until = dict(self._streams), dict(self._settled), until or self.graph.voter()
        for done, name in enumerate(self._remaining, 1):
            if name == until:
                break
            node = self.graph.nodes[name]
            if isinstance(node, Trainable):
                fitted[name] = node.fit(self.labelled(self._arriving(name, streams), training))
            self._pass(name, fitted.get(name, {}), streams, self._remaining[done:])
        return Outcome(fitted, self._arriving(until, streams))

    def arriving_with(self, fitted: Mapping[str, Fitted], until: str) -> list[Frame]:
        """What reaches a node if those before it are given their arrays, and nothing is fitted."""
        streams = dict(self._streams)
        for done, name in enumerate(self._remaining, 1):
            if name in self.graph.upstream(until):
                self._pass(name, fitted.get(name, {}), streams, self._remaining[done:])
        return self._arriving(until, streams)

    def examples_at(self, name: str, training: Collection[int]) -> Examples:
        return self.labelled(self.run(training, until=name).arriving, training)

    def _arriving(self, name: str, streams: Streams) -> list[Frame]:
        """What reaches a node, cut into epochs if it is continuous signal."""
        node, output = self.graph.nodes[name], next(iter(self.graph.inputs(name).values()))
        if self.graph.kinds[output] != "signal" or not isinstance(node, Trainable):
            return streams[output]
        epocher = NodePlan(name, NodeSpec("epocher", {"duration": node.fit_duration()}), {"out": "epochs"})
        frames = self._epochs.get(name) or _play(epocher, {"signal": streams[output], "events": self._events})["out"]
        if output in self._streams:
            self._epochs[name] = frames
        return frames

    def labelled(self, frames: Iterable[Frame], trials: Collection[int]) -> Examples:
        """The usable epochs or scores of those trials, with their labels."""
        rows: list[tuple[Array | float, float, bool, int]] = []
        cells, delayed, problem = [], [], "there are none"
        for description, trial, position, frame in _located(frames):
            value = frame.data if isinstance(frame, Epoch) else frame.value
            problem = frame.problem or problem
            if trial in trials and value is not None:
                rows.append((value, position, self.trials[trial].target in frame.cells, trial))
                cells.append(frame.cells)
                if isinstance(frame, Score) and (at_delays := frame.at_delays()) is not None:
                    delayed.append(at_delays)
                stream = description
        if len({row[2] for row in rows}) < 2:
            raise InputError(f"the calibration has no usable target and non-target flashes: {problem}")
        values, onsets, is_target, numbers = (np.array(column) for column in zip(*rows, strict=True))
        starts = [TrialStart(0.0, trial.layout, trial.target) for trial in self.trials]
        return Examples(
            stream.rate,
            stream.channels,
            values,
            onsets,
            is_target,
            numbers,
            cells,
            [starts[number] for number in numbers],
            np.array(delayed) if len(delayed) == len(rows) else None,
        )

    def _pass(self, name: str, fitted: Fitted, streams: Streams, later: list[str]) -> None:
        """Add a node's output to the streams, and drop those that no later node reads."""
        plan, inputs = self._plans[name], self.graph.inputs(name)
        plan.fitted = fitted
        outputs = _play(plan, {port: streams[output] for port, output in inputs.items()})
        streams |= {Port(name, port): frames for port, frames in outputs.items()}
        needed = {output for reader in [*later, self.graph.voter()] for output in self.graph.inputs(reader).values()}
        for output in set(inputs.values()) - needed:
            del streams[output]


def _located(frames: Iterable[Frame]) -> Iterator[tuple[Description, int, float, Epoch | Score]]:
    """Each epoch or score with its stream, its trial, and its onset in samples of all recordings end to end."""
    trial, origin, position = -1, 0, 0.0
    for frame in frames:
        if isinstance(frame, Description):
            description, origin = frame, math.ceil(position + SPACING * frame.rate)
        elif isinstance(frame, TrialStart):
            trial += 1
        elif isinstance(frame, Epoch | Score):
            position = origin + round(frame.onset * description.rate, 5)
            yield description, trial, position, frame


def _conformed(recording: Recording, segment: int, montage: Montage) -> list[Frame]:
    conformer = Conformer(montage)
    try:
        return [conformer.conform(frame) for frame in recording.frames(segment, MAX_CHUNK_VALUES)]
    except InputError as error:
        raise InputError(f"{recording.name}: {error}") from error


def _play(plan: NodePlan, inputs: dict[str, list[Frame]]) -> dict[str, list[Frame]]:
    stage = Stage(plan)
    outputs: dict[str, list[Frame]] = {port: [] for port in plan.outputs}
    stage.open()
    try:
        for port, frames in inputs.items():
            for frame in frames:
                for output, result in stage.feed(frame, port):
                    outputs[output].append(result)
    finally:
        stage.node.close()
    return outputs
