"""Fits a decoder again from epochs that are kept. What comes before the epocher stays as it is."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.attended import contrast_size
from p300flow.algorithms.lda import within_classes
from p300flow.core.errors import InputError
from p300flow.core.frames import Description, Epoch, Fitted, Frame, Score
from p300flow.core.node import Examples, Trainable
from p300flow.graph.graph import Graph, Port
from p300flow.learning.adapting import adapting_scorers
from p300flow.learning.letters import quietly
from p300flow.processing.epocher import Epocher
from p300flow.processing.toeplitz import Toeplitz

FOLDS = 4


class Response(NamedTuple):
    """The difference between targets and other flashes, where labels are first used, and its `contrast_size`."""

    shape: Array
    size: float


class Refit(NamedTuple):
    fitted: dict[str, Fitted]
    # Each flash's score from a decoder that was fitted without its letter.
    held_out: Examples


class Refitting:
    """The line of nodes from an epocher to a scorer. Where a graph branches, it is the part that no other needs."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        line, readers = [_scorer(graph)], Counter(graph.feeds.values())
        while readers[parent := self._parent(line[0])] == 1 and len(graph.nodes[parent.node].inputs) == 1:
            line.insert(0, parent.node)
        is_ours = readers[parent] == 1 and isinstance(graph.nodes[parent.node], Epocher)
        self.epocher = parent.node if is_ours else None
        self.voter = graph.voter() if self._parent(graph.voter()).node == line[-1] else None
        n_blind = next((index for index, name in enumerate(line) if self._uses_labels(name)), len(line) - 1)
        self.first, self._blind, self._taught = line[0], line[:n_blind], line[n_blind:]

    def left_out(self) -> list[str]:
        """The nodes that must be fitted, and cannot be here."""
        ours = {self.epocher, self.voter, *self._blind, *self._taught}
        return [name for name in self.graph.of_type(Trainable) if name not in ours]

    def for_cutting(self, fitted: Mapping[str, Fitted]) -> dict[str, Fitted]:
        """Without the calibration's amplitude, by which the epocher would judge today's signal."""
        return {
            name: {key: array for key, array in arrays.items() if (name, key) != (self.epocher, "amplitude")}
            for name, arrays in fitted.items()
        }

    def response_in(self, fitted: Mapping[str, Fitted]) -> Response | None:
        """What a model was fitted to, if it keeps that."""
        *projectors, scorer = (fitted.get(name, {}) for name in self._taught)
        if "sums" not in scorer or not all("filters" in projector for projector in projectors):
            return None
        other, target = scorer["sums"] / scorer["counts"][:, None, None]
        shape = target - other
        for projector in reversed(projectors):
            shape = shape @ projector.get("patterns", np.linalg.pinv(projector["filters"]).T).T
        return Response(shape, contrast_size(*scorer["counts"]))

    def fit_blind(self, examples: Examples) -> tuple[dict[str, Fitted], Examples]:
        """Fit the first nodes, which use no labels, and pass the examples through them."""
        fitted, passed = self._fit(self._blind, examples)
        if self.epocher:
            measured = self._trainable(self.epocher).fit(examples)
            fitted[self.epocher] = {key: measured[key] for key in ("amplitude", "flat")}
        return fitted, passed

    def pass_blind(self, fitted: Mapping[str, Fitted], examples: Examples) -> Examples:
        return self._pass(self._blind, fitted, examples)

    def scores(self, fitted: Mapping[str, Fitted], examples: Examples) -> Examples:
        return self._pass([*self._blind, *self._taught], fitted, examples)

    def fit_taught(self, examples: Examples, earlier: Response | None) -> Refit:
        """Fit the other nodes and the voter, on examples that have been through the first ones."""
        folds, parts = examples.folds(FOLDS), []
        for fold in np.unique(folds):
            fitted, _ = self._fit(self._taught, _drawn_towards(earlier, _rows(examples, folds != fold)))
            parts.append(self._pass(self._taught, fitted, _rows(examples, folds == fold)))
        held_out, (fitted, _) = _joined(parts), self._fit(self._taught, _drawn_towards(earlier, examples))
        if self.voter and isinstance(self.graph.nodes[self.voter], Trainable):
            fitted[self.voter] = self._trainable(self.voter).fit(held_out)
        return Refit(fitted, held_out)

    def _fit(self, names: Sequence[str], examples: Examples) -> tuple[dict[str, Fitted], Examples]:
        """The examples come back as they leave the last node, unless that is the scorer."""
        fitted: dict[str, Fitted] = {}
        for name in names:
            if isinstance(node := self.graph.nodes[name], Trainable):
                fitted[name] = node.fit(examples)
            if name != self._taught[-1]:
                examples = self._pass([name], fitted, examples)
        return fitted, examples

    def _pass(self, names: Sequence[str], fitted: Mapping[str, Fitted], examples: Examples) -> Examples:
        if not names:
            return examples
        seconds = (examples.onsets / examples.rate).tolist()
        frames = [Description(examples.rate, examples.channels), *map(Epoch, seconds, examples.cells, examples.values)]
        with quietly():
            for name in names:
                node = self.graph.specs[name].build()
                if isinstance(node, Trainable):
                    node.fitted = fitted.get(name, {})
                node.open()
                outputs = [output for frame in frames for output in node.process(frame, next(iter(node.inputs)))]
                frames = [output[1] if isinstance(output, tuple) else output for output in outputs]
                node.close()
        return _from_frames(examples, frames)

    def _parent(self, name: str) -> Port:
        return next(iter(self.graph.inputs(name).values()))

    def _uses_labels(self, name: str) -> bool:
        node = self.graph.nodes[name]
        return isinstance(node, Trainable) and node.uses_labels

    def _trainable(self, name: str) -> Trainable:
        return self.graph.of_type(Trainable)[name]


def _scorer(graph: Graph) -> str:
    scorers = [
        name
        for name in graph.decoder()
        if [graph.kinds[output] for output in graph.inputs(name).values()] == ["epochs"]
        and "scores" in graph.outputs(name).values()
    ]
    if not scorers:
        raise InputError("the graph has no node that turns epochs into scores, so it cannot learn during a run")
    return next(iter(adapting_scorers(graph) or graph.of_type(Toeplitz) or scorers))


def _drawn_towards(earlier: Response | None, examples: Examples) -> Examples:
    """With the targets moved, so that any node that is fitted on them sees the earlier response averaged in."""
    n_targets = int(examples.is_target.sum())
    size = contrast_size(n_targets, len(examples.is_target) - n_targets)
    if not size:
        raise InputError("the letters have no usable target and non-target flashes")
    if earlier is None:
        return examples
    values, share = examples.values.copy(), earlier.size / (earlier.size + size)
    values[examples.is_target] += share * (earlier.shape - within_classes(values, examples.is_target)[1])
    return replace(examples, values=values, worth=1 / (1 - share))


def _from_frames(examples: Examples, frames: Sequence[Frame]) -> Examples:
    """The examples as nodes have left them, less those that they rejected."""
    stream = next(frame for frame in frames if isinstance(frame, Description))
    flashes = [frame for frame in frames if isinstance(frame, Epoch | Score)]
    values = [flash.data if isinstance(flash, Epoch) else flash.value for flash in flashes]
    delayed = [row for flash in flashes if isinstance(flash, Score) and (row := flash.at_delays()) is not None]
    kept = _rows(examples, np.array([value is not None for value in values]))
    return replace(
        kept,
        rate=stream.rate,
        channels=stream.channels,
        values=np.array([value for value in values if value is not None]),
        onsets=kept.onsets * (stream.rate / examples.rate),
        delayed=np.array(delayed) if len(delayed) == len(kept.values) else None,
    )


def _rows(examples: Examples, chosen: Array) -> Examples:
    if len(chosen) == len(examples.values) and chosen.all():
        return examples
    return replace(
        examples,
        **{key: getattr(examples, key)[chosen] for key in ("values", "onsets", "is_target", "trials")},
        cells=list(compress(examples.cells, chosen)),
        starts=list(compress(examples.starts, chosen)),
    )


def _joined(parts: Sequence[Examples]) -> Examples:
    has_delays = all(part.delayed is not None for part in parts)
    keys = ("values", "onsets", "is_target", "trials", *["delayed"] * has_delays)
    arrays: dict[str, Any] = {key: np.concatenate([getattr(part, key) for part in parts]) for key in keys}
    return replace(
        parts[0],
        **arrays,
        cells=[cells for part in parts for cells in part.cells],
        starts=[start for part in parts for start in part.starts],
    )
