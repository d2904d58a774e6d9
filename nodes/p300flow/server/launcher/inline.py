"""Runs a graph in this process, with the same results as one process a node."""

import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import closing
from threading import Event

from p300flow.server.frames import Frame
from p300flow.server.graph.graph import Graph
from p300flow.server.launcher.health import HealthLog, for_front_ends, judge
from p300flow.server.plan import NodePlan
from p300flow.server.worker.group import Group, running
from p300flow.server.worker.stage import Stage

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

    health_log, shared_at = HealthLog(), 0.0
    with closing(
        Group([*map(Stage, plans.values())], {str(port): str(out) for port, out in graph.feeds.items()}, claim)
    ) as group:
        group.open()
        frames = group.produce()
        while not stop.is_set() and next(frames, None) is not None:
            if results:
                yield from taken()
            if time.monotonic() > shared_at + HEALTH_SECONDS:
                _share_health(group, health_log if graph.live else None)
                shared_at = time.monotonic()
        group.end()
        yield from taken()
    for name, counts in group.counts().items():
        for what, count in counts.items():
            log.info("%s: %d", what, count, extra={"node": name})


def _share_health(group: Group, health_log: HealthLog | None) -> None:
    running.node, findings = None, {topic: one for own in group.findings().values() for topic, one in own.items()}
    if health_log and (line := health_log.line(judge({}, True, findings))):
        log.log(*line)
    for sink in group.sinks():
        sink.see_findings(findings)
        if sink.wants_status():
            sink.see_status(for_front_ends({}, True, findings, group.facts()))
