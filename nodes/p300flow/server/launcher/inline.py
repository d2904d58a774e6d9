"""Runs a graph in this process, with the same results as one process a node."""

import logging
import math
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import closing
from threading import Event

from p300flow.server.findings import Findings
from p300flow.server.frames import Chunk, Frame
from p300flow.server.graph.graph import Graph
from p300flow.server.launcher.health import FLOW_SECONDS, NOT_FLOWING, HealthLog, by_topic, for_front_ends, judge
from p300flow.server.launcher.status import Ending, Status, new_run_id
from p300flow.server.launcher.watcher import Watcher
from p300flow.server.plain import to_plain
from p300flow.server.plan import NodePlan
from p300flow.server.worker.group import Group, running
from p300flow.server.worker.stage import Routed, Stage

log = logging.getLogger(__name__)

HEALTH_SECONDS = 0.5


def run_inline(graph: Graph, plans: Mapping[str, NodePlan], stop: Event) -> Iterator[Frame]:
    """The results that reach the sinks which report them, until the sources end or `stop` is set."""
    results: list[Frame] = []

    def claim(sink: Stage, port: str, result: Frame) -> bool:
        results.extend([result] * sink.plan.reports)
        return True

    def taken() -> list[Frame]:
        running.node, frames, results[:] = None, list(results), []
        return frames

    with closing(
        Group([*map(Stage, plans.values())], {str(port): str(out) for port, out in graph.feeds.items()}, claim)
    ) as group:
        group.open()
        reporter = _Reporter(graph, group)
        failure, is_finished = None, False
        try:
            frames = group.produce()
            while not stop.is_set() and (routed := next(frames, None)) is not None:
                reporter.see(routed)
                if results:
                    yield from taken()
            is_finished = not stop.is_set()
            group.end()
            yield from taken()
        except Exception as error:
            failure = error
            raise
        finally:
            reporter.tell_watchers(Ending.of(failure, was_stopped=not is_finished))
    for name, counts in group.counts().items():
        for what, count in counts.items():
            log.info("%s: %d", what, count, extra={"node": name})


class _Reporter:
    """Tells the log, front ends and watchers how the run stands, as a supervisor would."""

    def __init__(self, graph: Graph, group: Group) -> None:
        self._group, self._id = group, new_run_id()
        self._watchers = [sink for sink in group.sinks() if isinstance(sink, Watcher)]
        self._health_log = HealthLog() if graph.live else None
        # It stands nearly still while a node holds the run up, as the learner does, since that is no want of signal.
        self._clock, self._ticked_at = 0.0, time.monotonic()
        self._shared_at = 0.0
        self._expects_signal = "signal" in graph.kinds.values()
        self._signal_at = -math.inf

    def see(self, routed: Routed) -> None:
        before, self._ticked_at = self._ticked_at, time.monotonic()
        self._clock += min(self._ticked_at - before, HEALTH_SECONDS)
        for output, frame in routed:
            if type(frame) is Chunk:
                self._signal_at = self._clock
            for watcher in self._watchers:
                watcher.see_output(output, frame)
        if self._clock > self._shared_at + HEALTH_SECONDS:
            self._share()
            self._shared_at = self._clock

    def tell_watchers(self, ending: Ending | None = None) -> None:
        for watcher in self._watchers:
            states, has_signal, findings = self._what_is_known()
            problem, health = None if has_signal else NOT_FLOWING, judge(states, has_signal, findings)
            status = Status(os.getpid(), [], problem, health, id=self._id, ending=ending)
            watcher.see_status(to_plain(status))

    def _share(self) -> None:
        running.node = None
        if self._health_log and (line := self._health_log.line(judge(*self._what_is_known()))):
            log.log(*line)
        self.tell_watchers()
        for sink in self._group.sinks():
            if sink.wants_status():
                sink.see_status(for_front_ends(*self._what_is_known(), self._group.facts()))

    def _what_is_known(self) -> tuple[dict[str, str], bool, Findings]:
        """As a supervisor has it. No node has a state of its own here."""
        has_signal = not self._expects_signal or self._clock < self._signal_at + FLOW_SECONDS
        return {}, has_signal, by_topic(self._group.findings())
