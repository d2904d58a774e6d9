"""The one way to fit: frames pass through a graph's nodes, and each node is fitted on what reaches it.

Training and evaluation begin at the source, with recordings. The learner and the estimators begin at the epocher.
"""

import dataclasses
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import takewhile
from typing import TypeAlias

import numpy as np

from p300flow.decoding.running.node_wrapping import plan_alone
from p300flow.decoding.structure import fed_by, score_ports
from p300flow.decoding.trainable import Examples, Trainable
from p300flow.decoding.training.response_prior import ResponsePrior
from p300flow.server.errors import InputError, blaming
from p300flow.server.frames import Description, Fitted, Frame
from p300flow.server.graph.graph import Graph, Port
from p300flow.server.graph.registry import NodeSpec
from p300flow.server.plan import NodePlan
from p300flow.server.worker.stage import play
from p300flow.trials.frames import Epoch, Flash, Score, TrialEnd, TrialStart
from p300flow.trials.recording import Trial

# Seconds put between recordings when they are laid end to end, more than any epoch lasts.
SPACING = 30.0

Streams: TypeAlias = dict[Port, list[Frame]]
_OF_A_TRIAL = (TrialStart, Flash, Epoch, Score, TrialEnd)


@contextmanager
def one_thread() -> Iterator[None]:
    """The matrices are small, so on a busy machine BLAS's threads mostly wait for each other."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        yield


class Fitting:
    """Some trials' frames, and the nodes that lead from them to scores.

    streams: the frames at the outputs where the work begins. trials: their layouts and targets, in order.
    The methods take trials by their numbers in that list, in ascending order. output: where it ends, if sooner.
    """

    def __init__(self, graph: Graph, streams: Streams, trials: Sequence[Trial], output: Port | None = None) -> None:
        self.graph, self.trials, self._streams = graph, trials, streams
        names = fed_by(graph, streams)
        scores = [port for port in score_ports(graph) if port.node in names] if "scores" in graph.kinds.values() else []
        # The first is the main voter's input, where the streams suffice for that.
        self.outputs = [output] if output else scores or [graph.output(names[-1])]
        wanted = {name for port in self.outputs for name in (port.node, *graph.upstream(port.node))}
        self._remaining = [name for name in names if name in wanted]
        self._fitted: dict[str, Fitted] = {}
        self._told: set[str] = set()
        self.fit_unsupervised(())

    def fit_unsupervised(self, trials: Sequence[int]) -> None:
        """Fit the first nodes, which use no labels, and pass all trials through them once for all later calls.

        With no trials, it stops at the first node that must be fitted at all.
        """
        nodes = self.graph.of_type(Trainable)
        later = {name for name in self._remaining if name in nodes and (nodes[name].uses_labels or not trials)}
        for name in [name for name in self._remaining if not later & {name, *self.graph.upstream(name)}]:
            if name in nodes:
                self._fitted[name] = self._fit_node(name, self._examples_at(name, self._streams_of(trials), trials))
            self._streams |= self._pass(name, self._fitted, self._streams)
            self._remaining.remove(name)
        needed = {*self.outputs, *(port for name in self._remaining for port in self.graph.inputs(name).values())}
        self._streams = {port: frames for port, frames in self._streams.items() if port in needed}

    def fit(
        self, trials: Sequence[int], prior: ResponsePrior | None = None, until: str | None = None
    ) -> dict[str, Fitted]:
        """Each node's arrays, fitted on those trials alone. until: the first node that is not wanted."""
        streams, fitted, worth = self._streams_of(trials), dict(self._fitted), 1.0
        if prior:
            port = self.graph.input(self._remaining[0])
            streams[port], worth = prior.averaged_in(streams[port], self.examples(streams[port], trials))
        for name in (names := self._before(until)):
            if isinstance(self.graph.nodes[name], Trainable):
                examples = dataclasses.replace(self._examples_at(name, streams, trials), worth=worth)
                fitted[name] = self._fit_node(name, examples)
            if name != names[-1]:
                streams |= self._pass(name, fitted, streams)
        return fitted

    def apply(self, fitted: Mapping[str, Fitted], trials: Sequence[int]) -> list[Frame]:
        """What the nodes make of those trials, at the first of the outputs."""
        return self.passed(fitted, trials)[self.outputs[0]]

    def examples_at(self, name: str, trials: Sequence[int]) -> Examples:
        """Those trials as they reach a node, if the nodes before it are fitted on them."""
        return self._examples_at(name, self.passed(self.fit(trials, until=name), trials, name), trials)

    def examples(self, frames: Iterable[Frame], trials: Sequence[int]) -> Examples:
        """The usable epochs or scores in a stream that holds just those trials, with their labels."""
        rows, delayed, problem = [], [], "there are none"
        for description, place, position, flash in _located(frames):
            value, problem = flash.data if isinstance(flash, Epoch) else flash.value, flash.problem or problem
            if value is not None:
                stream, number = description, trials[place]
                rows.append((value, position, self.trials[number].target in flash.cells, number, flash.cells))
                if isinstance(flash, Score) and (at_delays := flash.at_delays()) is not None:
                    delayed.append(at_delays)
        if len({row[2] for row in rows}) < 2:
            raise InputError(f"the calibration has no usable target and non-target flashes: {problem}")
        *columns, cells = zip(*rows, strict=True)
        values, onsets, is_target, numbers = map(np.array, columns)
        labels = [self.trials[number] for number in numbers]
        at_delays = np.array(delayed) if len(delayed) == len(rows) else None
        return Examples(stream.rate, stream.channels, values, onsets, is_target, numbers, cells, labels, at_delays)

    def _fit_node(self, name: str, examples: Examples) -> Fitted:
        with blaming(f"node {name!r}"):
            fitted = self.graph.of_type(Trainable)[name].fit(examples)
            if not isinstance(fitted, dict) or any(np.asarray(array).dtype.hasobject for array in fitted.values()):
                raise InputError("its fit must give a dict of arrays. For an estimator, use the node type `sklearn`")
        return fitted

    def _before(self, until: str | None) -> list[str]:
        return list(takewhile(lambda name: name != until, self._remaining))

    def _streams_of(self, trials: Sequence[int]) -> Streams:
        return {port: list(of_trials(frames, set(trials))) for port, frames in self._streams.items()}

    def passed(self, fitted: Mapping[str, Fitted], trials: Sequence[int], until: str | None = None) -> Streams:
        """What the nodes before `until` make of those trials, at every output."""
        streams = self._streams_of(trials)
        for name in self._before(until):
            streams |= self._pass(name, fitted, streams)
        return streams

    def _pass(self, name: str, fitted: Mapping[str, Fitted], streams: Streams) -> Streams:
        inputs = {port: streams[output] for port, output in self.graph.inputs(name).items()}
        outputs = play(plan_alone(self.graph, name, fitted.get(name, {})), inputs, self._told)
        return {Port(name, port): frames for port, frames in outputs.items()}

    def _examples_at(self, name: str, streams: Streams, trials: Sequence[int]) -> Examples:
        """A node that takes continuous signal is fitted on epochs that are cut for it."""
        port = self.graph.input(name)
        if self.graph.kinds[port] != "signal":
            return self.examples(streams[port], trials)
        spec = NodeSpec("epocher", {"duration": self.graph.of_type(Trainable)[name].fit_duration()})
        events = next(frames for output, frames in streams.items() if self.graph.kinds[output] == "events")
        plan = NodePlan(name, spec, {"signal": "signal", "events": "events"}, {"out": "epochs"})
        epochs = play(plan, {"signal": streams[port], "events": events})
        return self.examples(epochs["out"], trials)


def of_trials(frames: Iterable[Frame], trials: Collection[int]) -> Iterator[Frame]:
    """A stream without its other trials, which are numbered from its start."""
    number = -1
    for frame in frames:
        number += type(frame) is TrialStart
        if number in trials or type(frame) not in _OF_A_TRIAL:
            yield frame


def _located(frames: Iterable[Frame]) -> Iterator[tuple[Description, int, float, Epoch | Score]]:
    """Each epoch or score with its stream, its trial's place, and its onset in samples of all segments end to end."""
    place, segment, origin, position = -1, None, 0, 0.0
    for frame in frames:
        place += type(frame) is TrialStart
        if type(frame) is Description:
            stream = frame
        elif isinstance(frame, Epoch | Score):
            if stream.segment != segment:
                segment, origin = stream.segment, math.ceil(position + SPACING * stream.rate)
            position = origin + round(frame.onset * stream.rate, 5)
            yield stream, place, position, frame
