"""Finds what the nodes of a planned run would refuse as they start, for `check`. A user's node is given no frame."""

import logging
from contextlib import closing
from itertools import chain

from p300flow.decoding.running.node_wrapping import is_our_own
from p300flow.server.errors import InputError, blaming
from p300flow.server.frames import Chunk, Description, Frame
from p300flow.server.graph.graph import Graph, Port
from p300flow.server.launcher.controls import Controls
from p300flow.server.node import Source
from p300flow.server.plan import NodePlan
from p300flow.server.worker.stage import Stage

log = logging.getLogger(__name__)


def rehearse(run: Controls) -> None:
    """Each node checks what it needs from outside, and is shown its stream's description where that is known."""
    graph = run.graph
    described: dict[Port, Frame] = {}
    for name, plan in run.plans.items():
        try:
            with blaming(f"node {name!r}"):
                # One of our own is given its arrays, which may stand in for a file.
                (Stage(plan).node if is_our_own(plan.spec) else graph.nodes[name]).check_before_open()
            if is_our_own(plan.spec):
                described |= {Port(name, port): frame for port, frame in _descriptions(graph, plan, described)}
        except InputError as error:
            if len(graph.used_hosts()) < 2:
                raise
            log.warning("it could not run on this machine, which may not be its host: %s", error)


def _descriptions(graph: Graph, plan: NodePlan, described: dict[Port, Frame]) -> list[tuple[str, Frame]]:
    """Those that a source of recordings, or a node on the way to scores, would give."""
    node, inputs = graph.nodes[plan.name], graph.inputs(plan.name)
    if isinstance(node, Source) and not node.live:
        if getattr(node, "files", True) == []:
            log.info("to run, node %r needs files to play: --set %s.files=FILE", plan.name, plan.name)
            return []
        (stage := Stage(plan)).open()
        found: dict[str, Frame] = {}
        with closing(stage.node):
            for port, frame in chain.from_iterable(stage.produce()):
                if type(frame) is Description:
                    found[port] = frame
                if len(found) == len(plan.outputs) or type(frame) is Chunk:
                    break
        return list(found.items())
    if not inputs or not described.keys() >= {*inputs.values()} or {*plan.outputs.values()} <= {"decisions"}:
        return []
    stage = Stage(plan)
    routed = [output for port, source in inputs.items() for output in stage.feed(described[source], port)]
    return [output for output in routed if type(output[1]) is Description]
