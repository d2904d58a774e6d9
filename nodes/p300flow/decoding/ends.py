"""Puts other ends on a graph's decoder."""

from collections.abc import Mapping
from pathlib import Path

from msgspec.structs import replace

from p300flow.decoding.structure import decoder_nodes, score_ports, voters_of
from p300flow.server.graph.graph import Graph, Port, unused_name
from p300flow.server.graph.registry import NodeSpec, node_class
from p300flow.server.node import AUX, Sink, Source, has_aux


def with_source(graph: Graph, source: NodeSpec, *, scores: bool = False) -> Graph:
    """The decoder between that source and the console, which gets scores if asked, or if there is no voter."""
    decoder = decoder_nodes(graph)
    specs = {name: replace(graph.specs[name], host=None, process=None) for name in decoder}
    feeds = {}
    for name in decoder:
        for port, output in graph.inputs(name).items():
            if isinstance(graph.nodes[output.node], Source):
                specs[output.node] = source
                output = Port(output.node, graph.source_role(output))
            feeds[Port(name, port)] = output
    results = {"decisions": graph.output(voters[0])} if (voters := voters_of(graph)) else {}
    if scores or not results:
        results["scores"] = score_ports(graph)[0]
    for wish, output in results.items():
        name = unused_name(wish, specs)
        specs[name], feeds[Port(name, "in")] = NodeSpec("console"), output
    return Graph(specs, feeds)


def as_default(graph: Graph) -> Graph:
    """The decoder between ends that are called as those of `default`, for other graphs to extend."""
    bare = with_source(graph, NodeSpec("file_source"))
    (source,), (sink,) = bare.of_type(Source), bare.of_type(Sink)
    if not voters_of(bare):
        # For the extending graph to take out again, as `oddball` does.
        voter = unused_name("vote", bare.specs)
        feeds = {Port(voter, "in"): bare.input(sink), Port(sink, "in"): Port(voter, "out")}
        bare = Graph(bare.specs | {voter: NodeSpec("voter")}, bare.feeds | feeds)
    names = {source: "eeg", sink: "out"}
    for name in decoder_nodes(bare):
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
    name, voters = unused_name(wish, graph.specs), voters_of(graph)
    if voters:
        outputs = [graph.feeds[port] for port in graph.entries() if port.node in decoder_nodes(graph)]
        outputs.append(graph.output(voters[0]))
    else:
        outputs = [port for port in graph.kinds if port.node == next(iter(graph.of_type(Source)))]
    taken = node_class(spec.type).inputs
    roles = {graph.source_role(output): output for output in outputs}
    feeds = {Port(name, role): output for role, output in roles.items() if role in taken and role != AUX}
    feeds |= {Port(name, port): output for port, output in (more or {}).items()}
    placed = replace(spec, host=graph.specs[beside or outputs[0].node].host)
    return Graph(graph.specs | {name: placed}, graph.feeds | feeds, graph.hosts)


def with_recorders(graph: Graph, path: Path) -> Graph:
    """The graph with a recorder for each source. That of the decoder's source, or else the first's, has that path."""
    recorded = with_observer(graph, "record", NodeSpec("recorder", {"path": str(path)}))
    specs, feeds = dict(recorded.specs), dict(recorded.feeds)
    taken = {output.node for port, output in feeds.items() if port.node not in graph.specs}
    for source in (name for name in graph.of_type(Source) if name not in taken):
        roles = {graph.source_role(port): port for port in graph.kinds if port.node == source}
        if "signal" in roles:
            name, own_path = unused_name(f"record-{source}", specs), path.with_stem(f"{path.stem}-{source}")
            specs[name] = NodeSpec("recorder", {"path": str(own_path)}, graph.specs[source].host)
            feeds |= {Port(name, role): roles[role] for role in ("signal", "events") if role in roles}
    return Graph(specs, feeds, graph.hosts)


def with_aux_observed(graph: Graph) -> Graph:
    """The graph in which our observers that take a source's `signal` get its `aux` too, where they have that input."""
    feeds = dict(graph.feeds)
    for name, sink in graph.of_type(Sink).items():
        signal, is_ours = graph.inputs(name).get("signal"), type(sink).__module__.startswith("p300flow.")
        if is_ours and AUX in sink.inputs and signal and has_aux(graph.nodes[signal.node]):
            feeds.setdefault(Port(name, AUX), Port(signal.node, AUX))
    return graph if feeds == graph.feeds else Graph(graph.specs, feeds, graph.hosts)


def with_consoles(graph: Graph) -> Graph:
    """The graph with a console after each voter that no sink listens to, so that its letters are printed."""
    specs, feeds = dict(graph.specs), dict(graph.feeds)
    sinks = {name for name in graph.of_type(Sink) if not graph.is_observer(name)}
    for voter in voters_of(graph):
        if not any(voter in graph.upstream(sink) for sink in sinks):
            name = unused_name("console", specs)
            specs[name] = replace(specs[voter], type="console", parameters={})
            feeds[Port(name, "in")] = graph.output(voter)
    return graph if specs == graph.specs else Graph(specs, feeds, graph.hosts)
