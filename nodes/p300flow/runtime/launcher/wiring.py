"""Turns a graph's edges into links, and its nodes into assignments for processes."""

import os
import sys
from typing import NamedTuple

import msgspec

from p300flow.core.node import Source
from p300flow.core.plain import to_plain
from p300flow.graph.graph import Graph
from p300flow.runtime.links.keys import Keyring
from p300flow.runtime.links.link import LinkPlan
from p300flow.runtime.worker.control import Assignment
from p300flow.runtime.worker.node_plan import NodePlan


class Place(NamedTuple):
    """Which of a graph's hosts this is."""

    host: str
    keyring: Keyring | None


def new_incarnation() -> int:
    return int.from_bytes(os.urandom(6))


def assign(graph: Graph, plans: dict[str, NodePlan], place: Place | None = None) -> dict[str, Assignment]:
    """The assignments of one host's nodes, or of all the nodes if there is no `place`."""
    # Keeps other programs on this machine off the local links.
    local_token = os.urandom(16).hex()
    shared_token, addresses = (fingerprint(graph, plans), sender_addresses(graph)) if place else ("", {})
    keyring = place.keyring if place else None
    assignments = {
        name: Assignment(plan, new_incarnation(), [], [], list(sys.path), keyring) for name, plan in plans.items()
    }
    for port, output in graph.feeds.items():
        sender = graph.nodes[output.node]
        lossy = (isinstance(sender, Source) and sender.live) or not graph.is_vital(port.node)
        link = LinkPlan(str(port), output.node, output.name, port.name, graph.kinds[output], local_token, lossy)
        hosts = (graph.host_of(output.node), graph.host_of(port.node))
        if place and hosts[0] != hosts[1]:
            link.token, link.hosts, link.remote = shared_token, hosts, "tcp://{}:{}".format(*addresses[output.node])
        assignments[output.node].outputs.append(link)
        assignments[port.node].inputs.append(link)
    return {
        name: assignment for name, assignment in assignments.items() if not place or graph.host_of(name) == place.host
    }


def sender_addresses(graph: Graph) -> dict[str, tuple[str, int]]:
    """Where each node that sends to another host listens."""
    senders = {
        output.node for port, output in graph.feeds.items() if graph.host_of(output.node) != graph.host_of(port.node)
    }
    return {
        sender: (host.address, port)
        for name, host in graph.hosts.items()
        for port, sender in enumerate(
            sorted(sender_name for sender_name in senders if graph.host_of(sender_name) == name), host.port
        )
    }


def fingerprint(graph: Graph, plans: dict[str, NodePlan]) -> str:
    """The same on two hosts if they have the same graph and model, leaving aside addresses and local files."""
    # Only here, since it loads OpenSSL, which takes 4 MiB.
    import hashlib

    nodes = {
        name: (
            graph.specs[name].type,
            graph.host_of(name),
            {key: value for key, value in graph.parameters(name).items() if key not in node.local_parameters},
            {port: str(output) for port, output in graph.inputs(name).items()},
            to_plain((plans[name].fitted, plans[name].montages)),
        )
        for name, node in graph.nodes.items()
    }
    return hashlib.sha256(msgspec.json.encode(nodes, order="sorted")).hexdigest()
