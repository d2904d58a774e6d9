"""A node in its wrappers, with its frames routed to its outputs. Every way of running a graph goes through this."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, closing, nullcontext
from typing import Any, TypeAlias

import msgspec

from p300flow.server.errors import InputError, blaming, suggest
from p300flow.server.frames import End, Frame, Revision
from p300flow.server.graph.registry import import_class
from p300flow.server.memory import MEMORY_ATTRIBUTE, Memory
from p300flow.server.node import Sink, addressed
from p300flow.server.plain import from_plain
from p300flow.server.plan import NodePlan
from p300flow.server.ports import carried
from p300flow.server.worker.caller import Caller
from p300flow.server.wrapper import Wrapper

log = logging.getLogger(__name__)

Routed: TypeAlias = list[tuple[str, Frame]]

# Stands for an output where a frame goes back along an input.
ANSWER = "<answer>"


class State(msgspec.Struct):
    """What a checkpoint holds beside the attributes of the node and its wrappers."""

    open_inputs: list[str]
    # The number of the last revision that has come.
    revision: int = 0
    # The results that a sink has been given.
    n_results: int = 0
    # The kinds of dropped frames that the log has told of.
    told: set[str] = set()


class Stage:
    """busy: a block in which the node may take as long as it may to start."""

    def __init__(
        self,
        plan: NodePlan,
        memory: Memory | None = None,
        busy: Callable[[], AbstractContextManager[None]] = nullcontext,
    ) -> None:
        self.name, self.plan, self.state = plan.name, plan, State(list(plan.inputs))
        self.node, self.memory = plan.spec.build(), memory or Memory()
        vars(self.node)[MEMORY_ATTRIBUTE] = self.memory
        self.node.see_run(is_live=plan.is_live)
        self.caller = Caller()
        self.caller.hold(self.node, plan, busy)
        self.wrappers: list[Wrapper] = [self.caller]
        for spec in plan.wrappers:
            wrapper = from_plain(spec.parameters, import_class(spec.type, Wrapper, "a wrapper"))
            wrapper.wrap(self.wrappers[-1], self.node, plan)
            self.wrappers.append(wrapper)
        self.outer, self._routes = self.wrappers[-1], plan.routes()
        taken = [carried(kind) for kind in plan.inputs.values()]
        self._taken = {End, *(frame_class for own in taken for frame_class in own.frames)}
        acts = isinstance(self.node, Sink) and not self.node.observer
        # The classes of frames that it must not be given twice.
        self.results = {frame_class for own in taken for frame_class in own.results if acts}

    def open(self) -> None:
        with blaming(f"node {self.name!r}"):
            self.outer.open()

    def feed(self, frame: Frame, port: str) -> Routed:
        """The frames that follow, each with its output. The streams end when every input has."""
        try:
            routed = self._route(
                self._revise(frame, port) if type(frame) is Revision else self.outer.process(frame, port)
            )
        except InputError as error:
            raise InputError(f"node {self.name!r}: {error}") from error
        if type(frame) is End and port in self.state.open_inputs:
            self.state.open_inputs.remove(port)
            if not self.state.open_inputs:
                routed += self.end()
        return routed

    def produce(self) -> Iterator[Routed]:
        """A source's frames; an empty list means that it is waiting. The caller adds the end."""
        return ([] if output is None else self._route((output,)) for output in self.outer.frames())

    def end(self) -> Routed:
        return [*self._route(self.outer.held_back()), *((port, End()) for port in self.plan.outputs)]

    def _revise(self, revision: Revision, port: str) -> Iterable[Any]:
        """One that it has had already comes again after a gap."""
        if port != self.plan.revised_by or revision.number <= self.state.revision:
            return ()
        self.state.revision = revision.number
        return self.outer.see_revision(revision)

    def _route(self, outputs: Iterable[Any]) -> Routed:
        routed = []
        for output in outputs:
            if ports := self._routes.get(type(output)):
                for own in ports:
                    routed.append((own, output))
                continue
            port, frame = addressed(output)
            if not isinstance(frame, Frame):
                raise TypeError(f"node {self.name!r} gave a {type(frame).__name__}, which is not a frame")
            if port in self._routes.get(type(frame), ()):
                routed.append(output)
            elif port is not None and port == self.node.answers_along:
                routed.append((ANSWER, frame))
            else:
                self._count_as_dropped(frame, port)
        return routed

    def _count_as_dropped(self, frame: Frame, port: str | None) -> None:
        """A frame that the node only passes on may end here, and that is no news."""
        name, is_mistyped = type(frame).__name__, port is not None and port not in self.plan.outputs
        if not is_mistyped and type(frame) in self._taken:
            return
        what = f"frames dropped for the unknown output {port!r}" if is_mistyped else f"{name} frames dropped"
        self.node.counts[what] += 1
        if what not in self.state.told:
            self.state.told.add(what)
            advice = suggest(str(port), self.plan.outputs) if is_mistyped else f"Name {name} in its `outputs`."
            log.warning("node %r has %s. %s", self.name, what, advice)


def play(plan: NodePlan, inputs: Mapping[str, Iterable[Frame]], told: set[str] | None = None) -> dict[str, list[Frame]]:
    """What a new node makes of whole streams, by output. told: `State.told`, if that is to outlast the node."""
    stage = Stage(plan)
    stage.state.told = set() if told is None else told
    outputs: dict[str, list[Frame]] = {port: [] for port in plan.outputs}
    stage.open()
    with closing(stage.node):
        for port, frames in inputs.items():
            for frame in frames:
                for output, result in stage.feed(frame, port):
                    outputs[output].append(result)
    return outputs
