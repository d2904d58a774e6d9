"""Starts a graph, inline or as processes."""

import logging
from collections.abc import Iterator
from pathlib import Path
from threading import Event

from p300flow.server.errors import InputError, suggest
from p300flow.server.frames import Frame
from p300flow.server.graph.graph import Graph
from p300flow.server.launcher.controls import Controls
from p300flow.server.launcher.inline import run_inline
from p300flow.server.launcher.status import running_graphs
from p300flow.server.launcher.supervisor import Supervisor
from p300flow.server.launcher.wiring import Place, assign
from p300flow.server.links.keys import key_path, load_keyring
from p300flow.server.node import Source
from p300flow.server.plan import NodePlan
from p300flow.server.segments import GrowingSegments

log = logging.getLogger(__name__)


def plan_nodes(graph: Graph) -> dict[str, NodePlan]:
    """Each node's plan, with only the server's own wrappers."""
    plans = {name: NodePlan.of(graph, name) for name in graph.nodes}
    for name, plan in plans.items():
        plan.is_live = graph.live
        if isinstance(node := graph.nodes[name], Source) and node.live:
            plan.wrappers.append(GrowingSegments().spec())
        # The launcher's own copy of a node says how long that may take.
        node.see_run(is_live=plan.is_live)
    return plans


def start(
    controls: Controls, *, inline: bool, stop: Event | None = None, place: Place | None = None, name: str | None = None
) -> Iterator[Frame]:
    """Run the controls' graph by their plans, and give the results that its sinks report.

    Closing the iterator ends the run.
    """
    graph, plans, stop = controls.graph, controls.plans, stop or Event()
    if name is not None and inline:
        raise InputError("an inline run cannot be found by other commands, so it takes no name")
    if name is not None and (not name.strip() or name.isdecimal() or name in [run.name for run in running_graphs()]):
        raise InputError(f"the run cannot be called {name!r}: a name is not blank, a number, or another run's")
    if inline:
        return run_inline(graph, plans, stop)
    return Supervisor(graph, assign(graph, plans, place), stop, controls, name).run()


def find_place(graph: Graph, host: str | None, key: str | Path | None, *, insecure: bool) -> Place | None:
    hosts = graph.used_hosts()
    if host is None:
        if len(hosts) > 1:
            log.info("no --host is given, so the nodes of %s all run here", " and ".join(hosts))
        return None
    if host not in hosts:
        raise InputError(f"the graph has no nodes on a host {host!r}. {suggest(host, hosts)}")
    if insecure:
        log.warning("links between hosts are not encrypted: anyone on the network can read the EEG or send letters")
    if insecure or len(hosts) == 1:
        return Place(host, None)
    return Place(host, load_keyring(Path(key or key_path(Path("keys"), host)), host, hosts))
