"""Turns a graph's edges into links, and its nodes into assignments for processes."""

import secrets
import sys

from p300flow.core.graph import Graph
from p300flow.core.node import Source
from p300flow.runtime.control import Assignment
from p300flow.runtime.outbox import LinkPlan
from p300flow.runtime.plan import NodePlan


def new_incarnation() -> int:
    return secrets.randbits(53)


def assign(graph: Graph, plans: dict[str, NodePlan]) -> dict[str, Assignment]:
    # Keeps other programs on this machine off the local links.
    token = secrets.token_hex(16)
    assignments = {name: Assignment(plan, new_incarnation(), [], [], list(sys.path)) for name, plan in plans.items()}
    for port, output in graph.feeds.items():
        sender = graph.nodes[output.node]
        lossy = (isinstance(sender, Source) and sender.live) or (graph.live and graph.is_observer(port.node))
        link = LinkPlan(str(port), output.node, output.name, port.name, graph.kinds[output], token, lossy)
        assignments[output.node].outputs.append(link)
        assignments[port.node].inputs.append(link)
    return assignments
