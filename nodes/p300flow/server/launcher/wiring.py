"""Turns a graph's edges into links, and its nodes into assignments for processes."""

import os
import sys
from collections.abc import Mapping
from typing import NamedTuple

import msgspec

from p300flow.server.graph.graph import Graph
from p300flow.server.links.keys import Keyring
from p300flow.server.links.records import LinkPlan
from p300flow.server.node import Source
from p300flow.server.plain import to_plain
from p300flow.server.plan import NodePlan
from p300flow.server.worker.control import Assignment


class Place(NamedTuple):
    """Which of a graph's hosts this is."""

    host: str
    keyring: Keyring | None


def new_incarnation() -> int:
    return int.from_bytes(os.urandom(6))


def assign(graph: Graph, plans: Mapping[str, NodePlan], place: Place | None = None) -> dict[str, Assignment]:
    """The assignments of one host's processes, or of all of them if there is no `place`."""
    # Keeps other programs on this machine off the local links.
    local_token = os.urandom(16).hex()
    shared_token, addresses = (fingerprint(graph, plans), sender_addresses(graph)) if place else ("", {})
    keyring = place.keyring if place else None
    processes = graph.processes()
    assignments = {
        process: Assignment([plans[name] for name in names], {}, new_incarnation(), [], [], list(sys.path), keyring)
        for process, names in processes.items()
    }
    for port, output in graph.feeds.items():
        sender, receiver = graph.process_of(output.node), graph.process_of(port.node)
        if sender == receiver:
            assignments[sender].feeds[str(port)] = str(output)
            continue
        first = graph.nodes[processes[sender][0]]
        lossy = (isinstance(first, Source) and first.live) or not graph.is_vital(port.node)
        kind = plans[output.node].outputs[output.name]
        link = LinkPlan(str(port), sender, str(output), str(port), kind, local_token, lossy)
        hosts = (graph.host_of(output.node), graph.host_of(port.node))
        if place and hosts[0] != hosts[1]:
            link.token, link.hosts, link.remote = shared_token, hosts, "tcp://{}:{}".format(*addresses[sender])
            link.is_keyed = keyring is not None
        assignments[sender].outputs.append(link)
        assignments[receiver].inputs.append(link)
    return {key: own for key, own in assignments.items() if not place or graph.host_of(own.plans[0].name) == place.host}


def sender_addresses(graph: Graph) -> dict[str, tuple[str, int]]:
    """Where each process that sends to another host listens."""
    edges = ((output.node, port.node) for port, output in graph.feeds.items())
    hosts = {
        graph.process_of(one): graph.host_of(one) for one, other in edges if graph.host_of(one) != graph.host_of(other)
    }
    return {
        sender: (host.address, port)
        for name, host in graph.hosts.items()
        for port, sender in enumerate(sorted(process for process in hosts if hosts[process] == name), host.port)
    }


def fingerprint(graph: Graph, plans: Mapping[str, NodePlan]) -> str:
    """The same on two hosts if they have the same graph and wrappers, leaving aside addresses and local files."""
    # Only here, since it loads OpenSSL, which takes 4 MiB.
    import hashlib

    nodes = {
        name: (
            graph.specs[name].type,
            graph.host_of(name) + (f"/{graph.specs[name].process}" if graph.specs[name].process else ""),
            {key: value for key, value in graph.parameters(name).items() if key not in node.local_parameters},
            {port: str(output) for port, output in graph.inputs(name).items()},
            to_plain(plans[name].wrappers),
        )
        for name, node in graph.nodes.items()
    }
    return hashlib.sha256(msgspec.json.encode(nodes, order="sorted")).hexdigest()
