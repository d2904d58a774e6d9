"""Nodes that share a process, and so hand each other their frames by plain calls."""

import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from threading import local
from typing import Any

from p300flow.server.errors import InputError, RunError
from p300flow.server.findings import Findings
from p300flow.server.frames import Frame
from p300flow.server.node import Sink, Source
from p300flow.server.worker.stage import ANSWER, Routed, Stage

# Its `node` is the one at work in this thread, for logs to name.
running = local()
USUAL_RECURSION_LIMIT = 1000


class Group:
    """Its ports are called `NODE.PORT`. feeds: the output that feeds each input, where both are in the group.

    claim: is asked before a sink gets a result at an input, and says whether that is new.
    """

    def __init__(
        self, stages: Sequence[Stage], feeds: Mapping[str, str], claim: Callable[[Stage, str, Frame], bool]
    ) -> None:
        # A frame goes down a chain by two calls for each node.
        sys.setrecursionlimit(max(sys.getrecursionlimit(), USUAL_RECURSION_LIMIT + 2 * len(stages)))
        plans = [stage.plan for stage in stages]
        self.stages, self._feeds = {stage.name: stage for stage in stages}, feeds
        self.sources = [stage for stage in self.stages.values() if isinstance(stage.node, Source)]
        self._unended = list(self.sources)
        self._claim, self._opened = claim, ExitStack()
        self._inputs = {f"{plan.name}.{port}": (self.stages[plan.name], port) for plan in plans for port in plan.inputs}
        self._names = {plan.name: {port: f"{plan.name}.{port}" for port in plan.outputs} for plan in plans}
        self._readers: dict[str, list[tuple[Stage, str]]] = defaultdict(list)
        for port, output in feeds.items():
            self._readers[output].append(self._inputs[port])

    def open(self) -> None:
        self._opened.callback(setattr, running, "node", None)
        for stage in self.stages.values():
            running.node = stage.name
            stage.open()
            self._opened.callback(stage.node.close)

    def close(self) -> None:
        self._opened.close()

    def feed(self, frame: Frame, port: str) -> Routed:
        """All the frames that follow at any output."""
        stage, own_port = self._inputs[port]
        return self._feed(stage, own_port, frame, [])

    def answer(self, frame: Frame, output: str) -> bool:
        """Give a node a frame that has come back along one of its outputs, and say whether it is of any use."""
        return self.stages[output.partition(".")[0]].outer.see_answer(frame)

    def deliver(self, sender: Stage, routed: Routed) -> Routed:
        """A node's frames, and all that follow from them."""
        return self._deliver(sender, routed, [])

    def produce(self) -> Iterator[Routed]:
        """The sources' frames in turn, with their ends. An empty list means that one is waiting."""
        streams = {stage: stage.produce() for stage in self.sources}
        while self._unended:
            for stage in list(self._unended):
                running.node = stage.name
                if (routed := next(streams[stage], None)) is None:
                    self._unended.remove(stage)
                yield self.deliver(stage, stage.end() if routed is None else routed)

    def end(self) -> Routed:
        """End the sources that have not ended by themselves."""
        stages, self._unended = self._unended, []
        return [output for stage in stages for output in self.deliver(stage, stage.end())]

    @property
    def has_ended(self) -> bool:
        return not any(stage.state.open_inputs for stage in self.stages.values())

    def findings(self) -> dict[str, Findings]:
        return {name: stage.outer.findings() for name, stage in self.stages.items()}

    def facts(self) -> dict[str, Any]:
        return {key: fact for stage in self.stages.values() for key, fact in stage.outer.facts().items()}

    def counts(self) -> dict[str, Counter[str]]:
        return {name: stage.node.counts for name, stage in self.stages.items()}

    def sinks(self) -> list[Sink]:
        return [stage.node for stage in self.stages.values() if isinstance(stage.node, Sink)]

    def _feed(self, stage: Stage, port: str, frame: Frame, outputs: Routed) -> Routed:
        if type(frame) in stage.results and not self._claim(stage, port, frame):
            return outputs
        running.node = stage.name
        try:
            routed = stage.feed(frame, port)
        except (InputError, RunError):
            raise
        except Exception as error:
            raise RunError(f"node {stage.name!r} failed: {type(error).__name__}: {error}") from error
        return self._deliver(stage, routed, outputs) if routed else outputs

    def _deliver(self, sender: Stage, routed: Routed, outputs: Routed) -> Routed:
        names = self._names[sender.name]
        for port, frame in routed:
            if port is ANSWER:
                if source := self._feeds.get(f"{sender.name}.{sender.node.answers_along}"):
                    self.answer(frame, source)
                else:
                    outputs.append((ANSWER, frame))
                continue
            outputs.append((name := names[port], frame))
            if name in self._readers:
                for reader, inlet in self._readers[name]:
                    self._feed(reader, inlet, frame, outputs)
        return outputs
