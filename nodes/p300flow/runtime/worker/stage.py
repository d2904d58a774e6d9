"""A node with what the contract promises around it. Every way of running a graph goes through this."""

from collections.abc import Iterable, Iterator
from typing import Any

from p300flow.core.conformer import Conformer
from p300flow.core.errors import InputError
from p300flow.core.findings import Findings, note
from p300flow.core.frames import CARRIED, Description, End, Frame
from p300flow.core.node import Source, Trainable
from p300flow.runtime.worker.node_plan import NodePlan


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

    def findings(self) -> Findings:
        findings = self._known | self.node.findings
        for conformer in self.conformers.values():
            note(findings, "montage", conformer.finding)
        return findings

    def open(self) -> None:
        try:
            self.node.open()
        except InputError as error:
            raise self._named(error) from error

    def feed(self, frame: Frame, port: str) -> list[tuple[str, Frame]]:
        """The frames that follow, each with its output. The stream ends when every input has."""
        if self.conformers and port in self.conformers:
            frame = self.conformers[port].conform(frame)
        if type(frame) is Description and self.name in frame.fitted and isinstance(self.node, Trainable):
            self.node.fitted = frame.fitted[self.name]
        try:
            routed = self._route(self.node.process(frame, port) or ())
        except InputError as error:
            raise self._named(error) from error
        if type(frame) is End and port in self.open_inputs:
            self.open_inputs.remove(port)
            if not self.open_inputs:
                routed += self.end()
        return routed

    def produce(self) -> Iterator[list[tuple[str, Frame]]]:
        """A source's frames; an empty list means that it is waiting. The caller adds the end."""
        assert isinstance(self.node, Source)
        for output in self.node.frames():
            yield [] if output is None else self._route((output,))

    def end(self) -> list[tuple[str, Frame]]:
        return [(port, End()) for port in self._outputs]

    def _route(self, outputs: Iterable[Any]) -> list[tuple[str, Frame]]:
        routed = []
        for output in outputs:
            if ports := self._routes.get(type(output)):
                for port in ports:
                    routed.append((port, output))
            elif isinstance(output, tuple):
                if output[0] in self._routes.get(type(output[1]), ()):
                    routed.append(output)
            elif not isinstance(output, Frame):
                raise TypeError(f"node {self.name!r} gave a {type(output).__name__}, which is not a frame")
        return routed

    def _named(self, error: InputError) -> InputError:
        return InputError(f"node {self.name!r}: {error}")
