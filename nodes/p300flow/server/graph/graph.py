"""A graph of nodes, checked to be one that can run."""

import graphlib
import re
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from p300flow.server.errors import InputError, blaming, suggest
from p300flow.server.graph.hosts import Host
from p300flow.server.graph.registry import NodeSpec
from p300flow.server.node import AUX, Node, Sink, Source, has_aux
from p300flow.server.plain import to_plain
from p300flow.server.ports import accepts, kind_of_output, written

VERSION = 1
# Far more than a machine can run as processes, and few enough to be checked within seconds.
MOST_NODES = 1000
N = TypeVar("N", bound=Node)


class Port(NamedTuple):
    node: str
    name: str

    def __str__(self) -> str:
        return f"{self.node}.{self.name}"


@dataclass
class Graph:
    """`feeds` gives the output that feeds each input. Making a graph checks it."""

    specs: dict[str, NodeSpec]
    feeds: dict[Port, Port]
    hosts: dict[str, Host] = field(default_factory=dict)
    # Upstream first. These are for looking at; whoever runs the graph builds its own.
    nodes: dict[str, Node] = field(init=False)
    kinds: dict[Port, str] = field(init=False)

    def __post_init__(self) -> None:
        built = build_nodes(self.specs)
        if not any(isinstance(node, Source) for node in built.values()):
            raise InputError("the graph has no source node")
        self.nodes = {name: built[name] for name in self._order()}
        self.kinds = {}
        for name in self.nodes:
            with blaming(f"node {name!r}"):
                self._check_ports(name)
            if (host := self.specs[name].host) is not None and host not in self.hosts:
                raise InputError(f"node {name!r}: the hosts table has no {host!r}. {suggest(host, self.hosts)}")
        for name, node in self.nodes.items() if self.live else ():
            if reason := node.why_not_live():
                raise InputError(f"node {name!r} cannot run in a live graph: {reason}")
        self._check_processes()

    @property
    def live(self) -> bool:
        return any(source.live for source in self.of_type(Source).values())

    def host_of(self, name: str) -> str:
        """A node that names no host is on the first. With no hosts, the name is empty."""
        return self.specs[name].host or next(iter(self.hosts), "")

    def process_of(self, name: str) -> str:
        """A process is called after its node, unless that has a `process`."""
        return self.specs[name].process or name

    def processes(self) -> dict[str, list[str]]:
        """Each one's nodes, upstream first."""
        processes: dict[str, list[str]] = {}
        for name in self.nodes:
            processes.setdefault(self.process_of(name), []).append(name)
        return processes

    def used_hosts(self) -> list[str]:
        return [host for host in self.hosts if host in map(self.host_of, self.nodes)]

    def is_observer(self, name: str) -> bool:
        node = self.nodes[name]
        return isinstance(node, Sink) and node.observer

    def is_vital(self, name: str) -> bool:
        """Whether the run waits for a node, and cannot go on without it."""
        node = self.nodes[name]
        return not (isinstance(node, Sink) and node.observer and (self.live or not node.waited_for))

    def of_type(self, kind: type[N]) -> dict[str, N]:
        return {name: node for name, node in self.nodes.items() if isinstance(node, kind)}

    def inputs(self, name: str) -> dict[str, Port]:
        return {port: self.feeds[Port(name, port)] for port in self.nodes[name].inputs if (name, port) in self.feeds}

    def outputs(self, name: str) -> dict[str, str]:
        return {port: self.kinds[Port(name, port)] for port in self.nodes[name].outputs}

    def input(self, name: str) -> Port:
        """The output that feeds a node's first input."""
        return next(iter(self.inputs(name).values()))

    def output(self, name: str) -> Port:
        return Port(name, next(iter(self.nodes[name].outputs)))

    def upstream(self, name: str) -> set[str]:
        found: set[str] = set()
        waiting = [name]
        while waiting:
            parents = {output.node for output in self.inputs(waiting.pop()).values()} - found
            found |= parents
            waiting += parents
        return found

    def source_role(self, output: Port) -> str:
        """Which of the usual outputs a source's is, whatever it is called: `aux`, or else its kind."""
        return AUX if output.name == AUX and has_aux(self.nodes[output.node]) else self.kinds[output]

    def needed_outputs(self, name: str) -> tuple[str, ...]:
        """Those of a node's outputs that feed more than observers."""
        read = {out.name for port, out in self.feeds.items() if out.node == name and not self.is_observer(port.node)}
        return tuple(sorted(read))

    def entries(self) -> list[Port]:
        """The inputs at which a source's frames enter processing."""
        return [
            port
            for port, output in self.feeds.items()
            if isinstance(self.nodes[output.node], Source) and not isinstance(self.nodes[port.node], Sink)
        ]

    def parameters(self, name: str) -> dict[str, Any]:
        """All of a node's parameters, with the defaults filled in."""
        parameters: dict[str, Any] = to_plain(self.nodes[name])
        return parameters

    def to_document(self) -> dict[str, Any]:
        """The graph as its file would hold it, with nothing inherited or left to a default."""
        places = {name: {"host": self.host_of(name)} if self.hosts else {} for name in self.nodes}
        for name, spec in self.specs.items():
            places[name] |= {"process": spec.process} if spec.process else {}
        parameters = {name: self.parameters(name) for name in self.nodes}
        for own in parameters.values():
            # Unless it is given, a parameter of that name must not hide where the node runs.
            if own.get("host", "") is None:
                del own["host"]
        return {
            "version": VERSION,
            **({"hosts": to_plain(self.hosts)} if self.hosts else {}),
            "nodes": {name: {"type": self.specs[name].type, **places[name], **parameters[name]} for name in places},
            "edges": sorted(f"{output} -> {port}" for port, output in self.feeds.items()),
        }

    def _order(self) -> list[str]:
        return _sorted(self.specs, [(output.node, port.node) for port, output in self.feeds.items()], "the edges")

    def _check_processes(self) -> None:
        sources = self.of_type(Source).keys()
        for process, names in self.processes().items():
            is_fed = any(self.process_of(port.node) != process for name in names for port in self.inputs(name).values())
            problems = {
                "are on different hosts": len(set(map(self.host_of, names))) > 1,
                "include an observer, which must hold up no other node": any(map(self.is_observer, names)),
                "include a source, so they can take nothing from another source or process": (
                    (n_sources := len(sources & names)) and n_sources + is_fed > 1
                ),
            }
            for problem in filter(problems.get, problems) if names[1:] else ():
                raise InputError(f"the nodes of the process {process!r} {problem}")
        edges = [(self.process_of(output.node), self.process_of(port.node)) for port, output in self.feeds.items()]
        _sorted((), [edge for edge in edges if edge[0] != edge[1]], "the processes, which would wait for each other,")

    def _check_ports(self, name: str) -> None:
        node, given = self.nodes[name], []
        for port, accepted in node.inputs.items():
            output = self.feeds.get(Port(name, port))
            if output is None and self.is_observer(name) and self.inputs(name):
                continue
            if output is None:
                raise InputError(f"its input {port!r} is not connected")
            if not accepts(accepted, kind := self.kinds[output]):
                gives = kind if written(kind) == written(accepted) else written(kind)
                raise InputError(f"its input {port!r} takes {written(accepted)}, but {output} gives {gives}")
            given.append(kind)
        for port, declared in node.outputs.items():
            follows_input = isinstance(declared, str) and "|" in declared and given
            self.kinds[Port(name, port)] = given[0] if follows_input else kind_of_output(declared)


def _sorted(names: Iterable[str], edges: list[tuple[str, str]], what: str) -> list[str]:
    sorter = graphlib.TopologicalSorter[str](dict.fromkeys(names, ()))
    for sender, receiver in edges:
        sorter.add(receiver, sender)
    try:
        return list(sorter.static_order())
    except graphlib.CycleError as error:
        raise InputError(f"{what} form a loop: {' -> '.join(error.args[1])}") from error


def build_nodes(specs: Mapping[str, NodeSpec]) -> dict[str, Node]:
    if len(specs) > MOST_NODES:
        raise InputError(f"it has {len(specs)} nodes, and the limit is {MOST_NODES}")
    nodes = {}
    for name, spec in specs.items():
        if not re.fullmatch(r"\w+(-\w+)*", name):
            raise InputError(f"node {name!r}: a name is made of letters, digits, '_' and '-'")
        with blaming(f"node {name!r}"):
            nodes[name] = spec.build()
    return nodes


def unused_name(wish: str, taken: Container[str]) -> str:
    while wish in taken:
        wish += "_"
    return wish
