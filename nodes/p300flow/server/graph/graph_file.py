"""Graph files: finding and parsing them, `extends`, and settings from the command line."""

import json
import sys
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import msgspec

from p300flow.server.errors import InputError, blaming, suggest
from p300flow.server.files import read_text
from p300flow.server.graph.graph import VERSION, Graph, Port, build_nodes
from p300flow.server.graph.hosts import parse_hosts
from p300flow.server.graph.registry import NodeSpec, node_class
from p300flow.server.node import Node
from p300flow.server.plain import to_plain

MAX_EXTENDS = 16


class Document(msgspec.Struct):
    """A graph file, before its nodes are looked at."""

    version: int
    description: str = ""
    extends: str | None = None
    hosts: dict[str, Any] = {}
    nodes: dict[str, Any] = {}
    edges: list[str] = []


def shipped_graphs() -> dict[str, Path]:
    package = Path(__file__).resolve().parents[2]
    # The wheel holds them inside the package, and a checkout at its top.
    folder = package / "graphs" if (package / "graphs").is_dir() else package.parents[1] / "graphs"
    return {path.stem: path for path in sorted(folder.glob("*.json"))}


def load_graph(graph: str | Path, settings: Mapping[str, Any] | None = None, default: Graph | None = None) -> Graph:
    """A graph from a path or a shipped graph's name. `settings` maps `"NODE.KEY"` to a new value.

    default: stands in for the shipped graph of that name, if this one is built on it.
    """
    path = _locate(str(graph), Path())
    with blaming(f"graph {graph}"):
        return _assemble(_lineage(path, default), settings or {})


def graph_from_document(content: object, settings: Mapping[str, Any] | None = None) -> Graph:
    return _assemble([_document(content)], settings or {})


def parse_setting(setting: str) -> tuple[str, Any]:
    """`NODE.KEY=VALUE`, where the value is JSON or else plain text."""
    key, equals, text = setting.partition("=")
    if not equals or "." not in key:
        raise InputError(f"a setting is written NODE.KEY=VALUE, not {setting!r}")
    try:
        return key, parse_json(text)
    except InputError:
        return key, text


def _locate(name: str, folder: Path) -> Path:
    shipped = shipped_graphs()
    if name in shipped:
        return shipped[name]
    if (folder / name).exists():
        return folder / name
    hint = suggest(Path(name).stem, shipped)
    raise InputError(f"{name!r} is neither a file nor a shipped graph. {hint}")


def _lineage(path: Path, default: Graph | None) -> list[Document]:
    """The file and those it extends, the base first."""
    documents: list[Document] = []
    while len(documents) < MAX_EXTENDS:
        if default is not None and path == shipped_graphs()["default"]:
            return [_document(default.to_document()), *documents]
        # A user's own node is looked for beside the graph that names it.
        if str(path.resolve().parent) not in sys.path:
            sys.path.append(str(path.resolve().parent))
        documents.insert(0, _document(parse_json(read_text(path))))
        if documents[0].extends is None:
            return documents
        path = _locate(documents[0].extends, path.parent)
    raise InputError(f"'extends' goes round in a circle, or deeper than {MAX_EXTENDS} files")


def parse_json(text: str) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        for key, count in Counter(key for key, _ in pairs).items():
            if count > 1:
                raise InputError(f"the key {key!r} is repeated")
        return dict(pairs)

    def refuse(constant: str) -> None:
        raise InputError(f"{constant} is not a number that JSON allows")

    try:
        return json.loads(text, object_pairs_hook=unique, parse_constant=refuse)
    except json.JSONDecodeError as error:
        raise InputError(f"not JSON at line {error.lineno}, column {error.colno}: {error.msg}") from error
    except RecursionError as error:
        raise InputError("it is nested too deeply") from error


def _document(content: object) -> Document:
    if not isinstance(content, dict):
        raise InputError("a graph is a JSON object with 'version', 'nodes' and 'edges'")
    version = content.get("version")
    if isinstance(version, int) and version != VERSION:
        raise InputError(f"it has version {version}, and this p300flow reads version {VERSION}")
    for key in content:
        if key not in (*Document.__struct_fields__, "$schema"):
            raise InputError(f"unknown key {key!r}. {suggest(key, Document.__struct_fields__)}")
    try:
        return msgspec.convert(content, Document)
    except msgspec.ValidationError as error:
        raise InputError(str(error)) from error


def _assemble(documents: list[Document], settings: Mapping[str, Any]) -> Graph:
    entries: dict[str, dict[str, Any]] = {}
    hosts: dict[str, Any] = {}
    for document in documents:
        hosts |= document.hosts
        for name, entry in document.nodes.items():
            _merge_node(entries, name, entry)
    for key, value in settings.items():
        name, _, parameter = key.partition(".")
        if name == "hosts" and name not in entries:
            host, _, inner = parameter.partition(".")
            if host not in hosts:
                raise InputError(f"there is no host {host!r} to set. {suggest(host, hosts)}")
            hosts[host] = to_plain(parse_hosts(hosts)[host]) | {inner: value} if inner else value
            continue
        if name not in entries:
            raise InputError(f"there is no node {name!r} to set. {suggest(name, entries)}")
        parameter, _, inner = parameter.partition(".")
        if inner:
            # A dialect or a stream that is written as its bare name is short for {"name": ...}.
            outer = entries[name].get(parameter) or {}
            if parameter == "dialect" and isinstance(outer, str) and "=" in outer:
                value = ",".join(
                    [*(pair for pair in outer.split(",") if pair.partition("=")[0] != inner), f"{inner}={value}"]
                )
            else:
                value = (outer if isinstance(outer, dict) else {"name": outer}) | {inner: value}
        _merge_node(entries, name, {parameter: value})
    specs = {name: _spec(name, entry, hosts) for name, entry in entries.items()}
    nodes = build_nodes(specs)

    feeds: dict[Port, Port] = {}
    for age, document in enumerate(documents):
        removed = {name for later in documents[age + 1 :] for name in later.nodes} - nodes.keys()
        stated: dict[Port, Port] = {}
        for edge in document.edges:
            for output, port in _hops(edge, nodes, removed):
                if stated.setdefault(port, output) != output:
                    raise InputError(
                        f"node {port.node!r}: its input {port.name!r} is fed by both {stated[port]} and {output}"
                    )
        feeds |= stated
    return Graph(specs, feeds, parse_hosts(hosts))


def _merge_node(entries: dict[str, dict[str, Any]], name: str, entry: object) -> None:
    """null removes an inherited node, another type replaces it, and anything else amends it."""
    if entry is None and name in entries:
        del entries[name]
    elif isinstance(entry, dict):
        inherited = entries.get(name, {})
        same_type = entry.get("type", inherited.get("type")) == inherited.get("type")
        entries[name] = inherited | entry if same_type else dict(entry)
    else:
        raise InputError(f"node {name!r} must be an object with a 'type', not {json.dumps(entry)}")


def _spec(name: str, entry: dict[str, Any], hosts: Mapping[str, Any]) -> NodeSpec:
    parameters = dict(entry)
    type_name = parameters.pop("type", None)
    if not isinstance(type_name, str):
        raise InputError(f"node {name!r} needs a 'type', as text")
    host = parameters.pop("host", None)
    if not isinstance(host, str | None):
        raise InputError(f"node {name!r}: its 'host' must be a name from the hosts table, not {host!r}")
    if host is not None and host not in hosts:
        # A node may have a parameter of that name, for the machine that it sends to.
        with blaming(f"node {name!r}"):
            if "host" in node_class(type_name).__struct_fields__:
                parameters["host"], host = host, None
    process = parameters.pop("process", None)
    if not isinstance(process, str | None):
        raise InputError(f"node {name!r}: its 'process' must be a name, not {process!r}")
    return NodeSpec(type_name, parameters, host, process)


def _hops(edge: str, nodes: Mapping[str, Node], removed: set[str]) -> Iterator[tuple[Port, Port]]:
    stops = [stop.strip() for stop in edge.split("->")]
    if len(stops) < 2 or not all(stops):
        raise InputError(f"an edge is written 'a -> b', not {edge!r}")
    for index, (left, right) in enumerate(pairwise(stops)):
        if {left.partition(".")[0], right.partition(".")[0]} & removed:
            continue
        # In the middle of a chain, a port's name is that of the input.
        left = left.partition(".")[0] if index else left
        yield _port(left, nodes, "output"), _port(right, nodes, "input")


def _port(stop: str, nodes: Mapping[str, Node], side: str) -> Port:
    name, _, port = stop.partition(".")
    if name not in nodes:
        raise InputError(f"an edge names the unknown node {name!r}. {suggest(name, nodes)}")
    ports = nodes[name].inputs if side == "input" else nodes[name].outputs
    if not ports:
        raise InputError(f"node {name!r} has no {side}")
    if not port and len(ports) > 1:
        raise InputError(f"node {name!r} has several {side}s; write {' or '.join(f'{name}.{p}' for p in ports)}")
    if port and port not in ports:
        raise InputError(f"node {name!r} has no {side} {port!r}. {suggest(port, ports)}")
    return Port(name, port or next(iter(ports)))
