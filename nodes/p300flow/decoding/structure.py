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


def decoder_ends(graph: Graph) -> list[str]:
    """The voters, or in a graph with none the last nodes that give scores. The main one is first."""
    if voters := voters_of(graph):
        return voters
    scorers = {port.node for port, kind in graph.kinds.items() if kind == "scores"}
    if not (last := scorers.difference(*map(graph.upstream, scorers))):
        raise InputError("a graph that decodes needs a voter or a scorer, and this one has none")
    return sorted(last, key=lambda name: (name != "score", name))


def score_ports(graph: Graph) -> list[Port]:
    """The outputs that have the decoder's final scores, one for each of its ends."""
    if voters := voters_of(graph):
        return [graph.input(voter) for voter in voters]
    return [
        next(Port(name, port) for port, kind in graph.outputs(name).items() if kind == "scores")
        for name in decoder_ends(graph)
    ]


def decoder_nodes(graph: Graph) -> list[str]:
    """The nodes between the source and the decoder's ends, and those ends, upstream first."""
    ends = decoder_ends(graph)
    members = set(ends).union(*map(graph.upstream, ends))
    if len(members & graph.of_type(Source).keys()) != 1:
        raise InputError(
            "a graph that spells needs exactly one source. For two amplifiers, let another graph merge them and "
            "publish that with an lsl_sink"
        )
    if mixing := [name for name in members if getattr(graph.nodes[name], "mixes_epochs", False)]:
        raise InputError(
            f"node {mixing[0]!r} mixes epochs, so it cannot lead to scores: they would seem surer than they are. "
            "Put it on a branch of its own"
        )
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
