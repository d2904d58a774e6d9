"""A node with what the contract promises around it. Every way of running a graph goes through this."""

import logging
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from typing import Any, TypeAlias

import msgspec
from msgspec.structs import replace

from p300flow.decoding.running.guards import NanWatch, scored_at_delays
from p300flow.decoding.running.handover import Handover
from p300flow.decoding.trainable import Trainable
from p300flow.server.errors import InputError, suggest
from p300flow.server.findings import Finding, Findings, note
from p300flow.server.frames import Chunk, Clock, Description, End, Fitted, Frame, Gap
from p300flow.server.node import Output, Sink, Source
from p300flow.server.ports import carried, main_kind
from p300flow.server.worker.node_plan import NodePlan
from p300flow.signal.conformer import Conformer
from p300flow.trials.frames import Decision, Epoch, Steering, TrialStart
from p300flow.trials.learning_frames import Resent, Update, Withheld

log = logging.getLogger(__name__)

Routed: TypeAlias = list[tuple[str, Frame]]

# Stands for an output where the learner's updates go back to the source.
ANSWER = "<answer>"
_UNSTEERED = Steering()
_NEWS = frozenset((Description, Update, Withheld, Clock))


class State(msgspec.Struct):
    """What a checkpoint holds beside the node's own attributes."""

    open_inputs: list[str]
    conformers: dict[str, Conformer]
    # What is wrong with the model in use.
    calibration: Finding | None
    # By input, as they came.
    descriptions: dict[str, Description] = {}
    # The rate of what comes in, unless that is features.
    rate: float | None = None
    # What `control` has changed, as far as it has been taken in.
    settings: dict[str, Any] = {}
    model: tuple[int, int] | None = None
    # The results that a sink has been given.
    n_results: int = 0


class Stage:
    def __init__(self, plan: NodePlan) -> None:
        self.name = plan.name
        self.node = plan.spec.build()
        self.node.see_run(is_live=plan.is_live)
        if isinstance(self.node, Trainable):
            self.node.fitted = plan.fitted
        conformers = {port: Conformer(montage) for port, montage in plan.montages.items()}
        self.state, self.plan = State(list(plan.inputs or self.node.inputs), conformers, plan.calibration), plan
        self.acts = isinstance(self.node, Sink) and not self.node.observer
        # For a source: what to write into each trial's start.
        self.steering: Steering | None = None
        self._is_scorer = self.node.is_tried_at_delays and "scores" in plan.outputs.values()
        is_own_filter = "signal" in plan.outputs.values() and not type(self.node).__module__.startswith(
            ("p300flow.signal", "p300flow.decoding")
        )
        self._nan_watch = NanWatch(self.name, self.node) if is_own_filter else None
        self._outputs = list(plan.outputs)
        self._routes: dict[type[Frame], list[str]] = {}
        for port, kind in plan.outputs.items():
            for frame_class in set(carried(kind).frames) - {End}:
                self._routes.setdefault(frame_class, []).append(port)
        taken = [carried(kind) for kind in plan.inputs.values()]
        self._taken = {End, *(frame_class for own in taken for frame_class in own.frames)}
        self.results = {frame_class for own in taken for frame_class in own.results if self.acts}
        if plan.answers:
            self._routes[Update] = [ANSWER]
        self._awaiting, self._is_aside, self._may_lack_model = plan.awaiting, plan.is_aside, plan.lacks_model
        # The short way for the commonest frame, in nodes that need nothing done around it.
        self._takes_chunks_as_they_are = not (plan.awaiting or plan.lacks_model or plan.montages or self._nan_watch)
        is_live = isinstance(self.node, Source) and self.node.live
        self.handover = Handover(plan.handover, plan.outputs, live=is_live) if plan.handover else None

    def findings(self) -> Findings:
        if self.plan.is_second_voter:
            return {}
        findings = dict(self.node.findings)
        if self.plan.tells_of_model:
            note(findings, "calibration", self.state.calibration)
        for conformer in self.state.conformers.values():
            note(findings, "montage", conformer.finding)
        return findings

    def facts(self) -> dict[str, Any]:
        if self.plan.is_second_voter:
            return {}
        return self.node.facts | ({"model": self.handover.model_state()} if self.handover else {})

    def open(self) -> None:
        try:
            if isinstance(self.node, Sink):
                self.node.see_inputs({port: main_kind(kind) for port, kind in self.plan.inputs.items()})
            elif isinstance(self.node, Source):
                self.node.see_model_channels(self.plan.model_channels)
            self.node.open()
        except InputError as error:
            raise self._named(error) from error

    def feed(self, frame: Frame, port: str) -> Routed:
        """The frames that follow, each with its output. The stream ends when every input has."""
        if self._takes_chunks_as_they_are and type(frame) is Chunk:
            try:
                return self._route(self.node.process(frame, port) or ())
            except InputError as error:
                raise self._named(error) from error
        if self._is_aside and isinstance(frame, (Update, Withheld, Resent)):
            return []
        if self._awaiting and port in self._awaiting:
            if type(frame) is Update and frame.montage:
                self.state.conformers.setdefault(port, Conformer(frame.montage))
            elif type(frame) is Resent:
                frame = frame.frame
        if self._may_lack_model and type(frame) in (Chunk, Epoch) and self._lacks_model():
            return []
        if type(frame) is Description:
            self.state.descriptions[port] = frame
        if self.state.conformers and port in self.state.conformers:
            frame = self.state.conformers[port].conform(frame)
        if type(frame) is Description or (type(frame) in (Update, TrialStart) and len(self.node.inputs) == 1):
            self._adopt(frame)
        try:
            if self._is_scorer and type(frame) is Epoch and frame.data is not None:
                routed = self._route(scored_at_delays(self.node, frame, port, self.state.rate))
            else:
                routed = self._route(self.node.process(frame, port) or ())
        except InputError as error:
            raise self._named(error) from error
        if self._nan_watch and type(frame) is Chunk:
            self._nan_watch.see(frame, routed, self.state.rate or 1.0)
        if type(frame) in _NEWS:
            routed += self._what_else_follows(frame, port, routed)
        if type(frame) is End and port in self.state.open_inputs:
            self.state.open_inputs.remove(port)
            if not self.state.open_inputs:
                routed += self.end()
        return routed

    def produce(self) -> Iterator[Routed]:
        """A source's frames; an empty list means that it is waiting. The caller adds the end."""
        assert isinstance(self.node, Source)
        routed = ([] if output is None else self._route((self._steered(output),)) for output in self.node.frames())
        return self.handover.pass_on(routed) if self.handover else routed

    def resume_with(self, learnt: bytes) -> Routed:
        return self._route(self.node.resume_with(learnt) or ())

    def end(self) -> Routed:
        held = self.handover.give_up_waiting() if self.handover else []
        return [*held, *((port, End()) for port in self._outputs)]

    def _lacks_model(self) -> bool:
        return self._may_lack_model and isinstance(self.node, Trainable) and not self.node.fitted

    def _steered(self, output: Output) -> Output:
        if self.steering is None:
            return output
        port, frame = output if isinstance(output, tuple) else (None, output)
        frame = replace(frame, steering=self.steering) if type(frame) is TrialStart else frame
        return frame if port is None else (port, frame)

    def _adopt(self, frame: Frame) -> None:
        fitted = frame.fitted if isinstance(frame, Description | Update) else {}
        if isinstance(frame, Description):
            self.state.rate = None if frame.features else frame.rate
        elif isinstance(frame, TrialStart) and self.node.inputs:
            fitted = self._follow(frame.steering or _UNSTEERED)
        if self.name in fitted and isinstance(self.node, Trainable):
            self.node.fitted = fitted[self.name]

    def _follow(self, steering: Steering) -> dict[str, Fitted]:
        """Take in what `control` has changed, and give the arrays of a new model. The next recording may have none."""
        state = self.state
        if (settings := steering.settings.get(self.name, {})) != state.settings:
            self.apply(settings)
        if state.model and not steering.n_models:
            state.model, state.calibration = None, self.plan.calibration
            return {self.name: self.plan.fitted}
        if not steering.model or state.model == (model := (steering.n_models, zlib.crc32(steering.model))):
            return {}
        # Only now, since it loads the code for model files.
        from p300flow.decoding.model.model import Decoder

        decoder = Decoder.unpacked(steering.model)
        state.model, state.calibration = model, decoder.estimate.finding()
        return decoder.fitted

    def apply(self, settings: dict[str, Any]) -> None:
        """Give the node those values of its parameters. A recording may say anything, so they are checked again."""
        allowed = set(self.node.changeable) - set(self.plan.fixed)
        changed = {key: value for key, value in settings.items() if key in allowed}
        checked = replace(self.plan.spec, parameters=self.plan.spec.parameters | changed).build()
        for key in allowed:
            setattr(self.node, key, getattr(checked, key))
        self.state.settings = settings

    def _what_else_follows(self, frame: Frame, port: str, routed: Routed) -> Routed:
        if type(frame) is Description:
            # Or the epocher would wait for signal that is being dropped.
            is_dropped = self._lacks_model() and (Chunk in self._routes or self.node.inputs[port] == "signal")
            return self.feed(Gap("there is no model yet", final=True), port) if is_dropped else []
        # A user's node may pass on only the frames that it knows.
        is_lost = len(self.node.inputs) == 1 and not any(type(output) is type(frame) for _, output in routed)
        return self._route((frame,)) if is_lost else []

    def _route(self, outputs: Iterable[Any]) -> Routed:
        routed = []
        for output in outputs:
            if ports := self._routes.get(type(output)):
                if type(output) is Decision and self.plan.is_second_voter:
                    output = replace(output, voter=self.name)
                for port in ports:
                    routed.append((port, output))
                # A node with several inputs holds frames back, so it takes a change in as it passes that on.
                if type(output) is Update or type(output) is TrialStart:
                    self._adopt(output)
                continue
            port, frame = output if isinstance(output, tuple) else (None, output)
            if not isinstance(frame, Frame):
                raise TypeError(f"node {self.name!r} gave a {type(frame).__name__}, which is not a frame")
            if port in self._routes.get(type(frame), ()):
                routed.append(output)
            else:
                self._count_as_dropped(frame, port)
        return routed

    def _count_as_dropped(self, frame: Frame, port: str | None) -> None:
        """A frame that the node only passes on may end here, and that is no news."""
        name = type(frame).__name__
        if port is not None and port not in self._outputs:
            what, advice = f"frames dropped for the unknown output {port!r}", suggest(port, self._outputs)
        elif type(frame) not in self._taken:
            what, advice = f"{name} frames dropped", f"Name {name} in `outputs`, for a port to carry it."
        else:
            return
        self.node.counts[what] += 1
        if self.node.counts[what] == 1:
            log.warning("node %r has %s. %s", self.name, what, advice)

    def _named(self, error: InputError) -> InputError:
        return InputError(f"node {self.name!r}: {error}")


def play(plan: NodePlan, inputs: Mapping[str, Iterable[Frame]]) -> dict[str, list[Frame]]:
    """What a new node makes of whole streams, by output."""
    stage = Stage(plan)
    outputs: dict[str, list[Frame]] = {port: [] for port in plan.outputs}
    stage.open()
    with closing(stage.node):
        for port, frames in inputs.items():
            for frame in frames:
                for output, result in stage.feed(frame, port):
                    outputs[output].append(result)
    return outputs
