"""Puts other ends on a graph's decoder."""

from collections.abc import Mapping

from msgspec.structs import replace

from p300flow.core.node import Sink, Source
from p300flow.graph.graph import Graph, Port, unused_name
from p300flow.graph.registry import NodeSpec, node_class


def with_source(graph: Graph, source: NodeSpec, *, scores: bool = False) -> Graph:
    """The decoder between that source and the console, which is also given the scores if they are wanted."""
    decoder, voter = graph.decoder(), graph.voter()
    specs = {name: replace(graph.specs[name], host=None) for name in decoder}
    feeds = {}
    for name in decoder:
        for port, output in graph.inputs(name).items():
            if isinstance(graph.nodes[output.node], Source):
                specs[output.node] = source
                output = Port(output.node, graph.kinds[output])
            feeds[Port(name, port)] = output
    results = {"decisions": graph.output(voter)}
    if scores:
        results["scores"] = graph.input(voter)
    for wish, output in results.items():
        name = unused_name(wish, specs)
        specs[name], feeds[Port(name, "in")] = NodeSpec("console"), output
    return Graph(specs, feeds)


def as_default(graph: Graph) -> Graph:
    """The decoder between ends that are called as those of `default`, for other graphs to extend."""
    bare = with_source(graph, NodeSpec("file_source"))
    (source,), (sink,) = bare.of_type(Source), bare.of_type(Sink)
    names = {source: "eeg", sink: "out"}
    for name in bare.decoder():
        names[name] = unused_name(name, {*names.values()})
    return Graph(
        {names[name]: spec for name, spec in bare.specs.items()},
        {Port(names[port.node], port.name): Port(names[out.node], out.name) for port, out in bare.feeds.items()},
    )


def with_observer(
    graph: Graph, wish: str, spec: NodeSpec, more: Mapping[str, Port] | None = None, *, beside: str | None = None
) -> Graph:
    """The graph with a node that is given the raw signal, the events and the decisions, or those that it takes.

    more: what feeds its other inputs. beside: the node whose host it shares; by default the source.
    """
    name, decoder, voter = unused_name(wish, graph.specs), graph.decoder(), graph.voter()
    outputs = [graph.feeds[port] for port in graph.entries() if port.node in decoder]
    outputs.append(graph.output(voter))
    taken = node_class(spec.type).inputs
    feeds = {Port(name, graph.kinds[output]): output for output in outputs if graph.kinds[output] in taken}
    feeds |= {Port(name, port): output for port, output in (more or {}).items()}
    placed = replace(spec, host=graph.specs[beside or outputs[0].node].host)
    return Graph(graph.specs | {name: placed}, graph.feeds | feeds, graph.hosts)
