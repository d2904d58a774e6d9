"""Finds the decoder in a graph."""

from collections.abc import Iterable

from p300flow.decoding.trainable import Trainable
from p300flow.server.errors import InputError
from p300flow.server.graph.graph import Graph, Port
from p300flow.server.node import Source


def needs_model(graph: Graph) -> bool:
    return any(node.needs_model for node in graph.of_type(Trainable).values())


def voters_of(graph: Graph) -> list[str]:
    """The nodes that turn scores into decisions. The main one is first: `vote`, or else the first by name."""
    deciders = {port.node for port, kind in graph.kinds.items() if kind == "decisions"}
    voters = (name for name in deciders if "scores" in map(graph.kinds.get, graph.inputs(name).values()))
    return sorted(voters, key=lambda name: (name != "vote", name))


def main_voter(graph: Graph) -> str:
    if not (voters := voters_of(graph)):
        raise InputError("a graph that spells needs a voter, and this one has none")
    return voters[0]


def decoder_nodes(graph: Graph) -> list[str]:
    """The nodes between the source and the voters, and the voters, upstream first."""
    voters = voters_of(graph) or [main_voter(graph)]
    members = set(voters).union(*map(graph.upstream, voters))
    if len(members & graph.of_type(Source).keys()) != 1:
        raise InputError("a graph that spells needs exactly one source")
    return [name for name, node in graph.nodes.items() if name in members and not isinstance(node, Source)]


def fed_by(graph: Graph, outputs: Iterable[Port]) -> list[str]:
    """The nodes that need nothing but those outputs, as far as scores, upstream first."""
    reached, names = set(outputs), []
    for name in graph.nodes:
        inputs, kinds = set(graph.inputs(name).values()), graph.outputs(name)
        if inputs and inputs <= reached and kinds and "decisions" not in kinds.values():
            names.append(name)
            reached |= {Port(name, port) for port in kinds}
    return names
