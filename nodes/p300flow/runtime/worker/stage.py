"""A node with what the contract promises around it. Every way of running a graph goes through this."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from typing import Any

from p300flow.core.conformer import Conformer
from p300flow.core.errors import InputError
from p300flow.core.findings import Findings, note
from p300flow.core.frames import (
    CARRIED,
    FOR_THE_DECODER,
    Chunk,
    Description,
    End,
    Epoch,
    Frame,
    Gap,
    Resent,
    Update,
    Withheld,
)
from p300flow.core.node import Source, Trainable
from p300flow.runtime.worker.handover import Handover
from p300flow.runtime.worker.node_plan import NodePlan

# Stands for an output where the learner's updates go back to the source.
ANSWER = "<answer>"


_NEWS = frozenset((Description, Update, Withheld))


class Stage:
    def __init__(self, plan: NodePlan) -> None:
        self.name = plan.name
        self.node = plan.spec.build()
        if isinstance(self.node, Trainable):
            self.node.fitted = plan.fitted
        self.open_inputs = list(self.node.inputs)
        self.conformers = {port: Conformer(montage) for port, montage in plan.montages.items()}
        self._known = plan.findings
        self._outputs = list(plan.outputs)
        self._routes: dict[type[Frame], list[str]] = {}
        for port, kind in plan.outputs.items():
            for carried in CARRIED[kind] - {End}:
                self._routes.setdefault(carried, []).append(port)
        if plan.answers:
            self._routes[Update] = [ANSWER]
        self._awaiting, self._is_aside, self._may_lack_model = plan.awaiting, plan.is_aside, plan.lacks_model
        is_live = isinstance(self.node, Source) and self.node.live
        self.handover = Handover(plan.handover, plan.outputs, live=is_live) if plan.handover else None

    def findings(self) -> Findings:
        findings = self._known | self.node.findings
        for conformer in self.conformers.values():
            note(findings, "montage", conformer.finding)
        return findings

    def facts(self) -> dict[str, Any]:
        return self.node.facts | ({"model": self.handover.model_state()} if self.handover else {})

    def open(self) -> None:
        try:
            self.node.open()
        except InputError as error:
            raise self._named(error) from error

    def feed(self, frame: Frame, port: str) -> list[tuple[str, Frame]]:
        """The frames that follow, each with its output. The stream ends when every input has."""
        if self._is_aside and isinstance(frame, FOR_THE_DECODER):
            return []
        if self._awaiting and port in self._awaiting:
            if type(frame) is Update and frame.montage:
                self.conformers.setdefault(port, Conformer(frame.montage))
            elif type(frame) is Resent:
                frame = frame.frame
        if self._may_lack_model and type(frame) in (Chunk, Epoch) and self._lacks_model():
            return []
        if self.conformers and port in self.conformers:
            frame = self.conformers[port].conform(frame)
        if type(frame) is Description or (type(frame) is Update and len(self.node.inputs) == 1):
            self._adopt(frame)
        try:
            routed = self._route(self.node.process(frame, port) or ())
        except InputError as error:
            raise self._named(error) from error
        if type(frame) in _NEWS:
            routed += self._what_else_follows(frame, port, routed)
        if type(frame) is End and port in self.open_inputs:
            self.open_inputs.remove(port)
            if not self.open_inputs:
                routed += self.end()
        return routed

    def produce(self) -> Iterator[list[tuple[str, Frame]]]:
        """A source's frames; an empty list means that it is waiting. The caller adds the end."""
        assert isinstance(self.node, Source)
        routed = ([] if output is None else self._route((output,)) for output in self.node.frames())
        return self.handover.pass_on(routed) if self.handover else routed

    def resume_with(self, learnt: bytes) -> list[tuple[str, Frame]]:
        return self._route(self.node.resume_with(learnt) or ())

    def end(self) -> list[tuple[str, Frame]]:
        held = self.handover.give_up_waiting() if self.handover else []
        return [*held, *((port, End()) for port in self._outputs)]

    def _lacks_model(self) -> bool:
        return self._may_lack_model and isinstance(self.node, Trainable) and not self.node.fitted

    def _adopt(self, frame: Description | Update) -> None:
        if self.name in frame.fitted and isinstance(self.node, Trainable):
            self.node.fitted = frame.fitted[self.name]

    def _what_else_follows(self, frame: Frame, port: str, routed: list[tuple[str, Frame]]) -> list[tuple[str, Frame]]:
        if type(frame) is Description:
            # Or the epocher would wait for signal that is being dropped.
            is_dropped = self._lacks_model() and (Chunk in self._routes or self.node.inputs[port] == "signal")
            return self.feed(Gap("there is no model yet", final=True), port) if is_dropped else []
        # A user's node may pass on only the frames that it knows.
        is_lost = len(self.node.inputs) == 1 and not any(type(output) is type(frame) for _, output in routed)
        return self._route((frame,)) if is_lost else []

    def _route(self, outputs: Iterable[Any]) -> list[tuple[str, Frame]]:
        routed = []
        for output in outputs:
            if ports := self._routes.get(type(output)):
                for port in ports:
                    routed.append((port, output))
                # A node with several inputs holds frames back, so it changes model as it passes the update on.
                if type(output) is Update:
                    self._adopt(output)
            elif isinstance(output, tuple):
                if output[0] in self._routes.get(type(output[1]), ()):
                    routed.append(output)
            elif not isinstance(output, Frame):
                raise TypeError(f"node {self.name!r} gave a {type(output).__name__}, which is not a frame")
        return routed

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
