"""Runs a graph in this process, with the same results as one process a node."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from threading import Event, local

from p300flow.core.errors import InputError, RunError
from p300flow.core.frames import RESULTS, Frame, Update
from p300flow.core.node import Sink, Source
from p300flow.graph.graph import Graph, Port
from p300flow.runtime.launcher.health import HealthLog, for_front_ends, judge
from p300flow.runtime.worker.node_plan import NodePlan
from p300flow.runtime.worker.stage import ANSWER, Stage

log = logging.getLogger(__name__)

# Its `node` is the one at work in this thread, for logs to name.
running = local()
HEALTH_SECONDS = 0.5


def run_inline(graph: Graph, plans: dict[str, NodePlan], stop: Event) -> Iterator[Frame]:
    """The decisions and scores that reach the sinks, until the sources end or `stop` is set."""
    stages = {name: Stage(plan) for name, plan in plans.items()}
    handovers = [stage.handover for stage in stages.values() if stage.handover]
    readers: dict[tuple[str, str], list[Port]] = defaultdict(list)
    for port, output in graph.feeds.items():
        readers[output].append(port)

    def deliver(sender: str, outputs: list[tuple[str, Frame]]) -> Iterator[Frame]:
        for output, frame in outputs:
            if output is ANSWER and isinstance(frame, Update):
                for handover in handovers:
                    handover.hear(frame)
            for name, port in readers[sender, output]:
                running.node = name
                try:
                    following = stages[name].feed(frame, port)
                except InputError:
                    raise
                except Exception as error:
                    raise RunError(f"node {name!r} failed: {type(error).__name__}: {error}") from error
                if plans[name].reports and isinstance(frame, RESULTS):
                    running.node = None
                    yield frame
                yield from deliver(name, following)

    def share_health() -> None:
        findings = {topic: finding for stage in stages.values() for topic, finding in stage.findings().items()}
        health, running.node = judge({}, True, findings), None
        if graph.live and (line := health_log.line(health)):
            log.log(*line)
        for stage in stages.values():
            if isinstance(stage.node, Sink):
                stage.node.see_findings(findings)
                if stage.node.wants_status():
                    facts = {key: fact for other in stages.values() for key, fact in other.facts().items()}
                    stage.node.see_status(for_front_ends({}, True, findings, facts))

    health_log, shared_at = HealthLog(), 0.0
    with ExitStack() as opened:
        opened.callback(setattr, running, "node", None)
        for stage in stages.values():
            running.node = stage.name
            stage.open()
            opened.callback(stage.node.close)
        sources = {name: stages[name].produce() for name in graph.of_type(Source)}
        while sources:
            for name, source in list(sources.items()):
                running.node = name
                outputs = None if stop.is_set() else next(source, None)
                if outputs is None:
                    del sources[name]
                yield from deliver(name, stages[name].end() if outputs is None else outputs)
            if time.monotonic() > shared_at + HEALTH_SECONDS:
                share_health()
                shared_at = time.monotonic()
    for name, stage in stages.items():
        for what, count in stage.node.counts.items():
            log.info("%s: %d", what, count, extra={"node": name})
