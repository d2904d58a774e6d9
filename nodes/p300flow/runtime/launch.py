"""Starts a graph, inline or as processes."""

from collections.abc import Iterator
from threading import Event

from p300flow.core.frames import Frame
from p300flow.core.graph import Graph
from p300flow.core.model import Model
from p300flow.runtime.inline import run_inline
from p300flow.runtime.plan import plan_nodes
from p300flow.runtime.supervisor import Supervisor
from p300flow.runtime.wiring import assign


def launch(graph: Graph, model: Model | None, *, inline: bool, stop: Event | None = None) -> Iterator[Frame]:
    """The decisions and scores that reach the sinks. Closing the iterator ends the run."""
    plans, stop = plan_nodes(graph, model), stop or Event()
    if inline:
        return run_inline(graph, plans, stop)
    return Supervisor(graph, assign(graph, plans), stop).run()
