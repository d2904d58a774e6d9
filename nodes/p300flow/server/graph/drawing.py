"""A graph drawn as text."""

import json

from p300flow.server.graph.graph import Graph
from p300flow.server.ports import written


def draw(graph: Graph) -> str:
    """Each node with its parameters, upstream first, above an arrow for each edge that leaves it."""
    lines = []
    for name in graph.nodes:
        settings = (
            f"{key}={json.dumps(value, ensure_ascii=False)}"
            for key, value in graph.parameters(name).items()
            if value not in (None, [], {})
        )
        place = f" on {graph.host_of(name)}" if graph.hosts else ""
        lines.append(" ".join((name, f"({graph.specs[name].type}{place})", *settings)))
        for port, output in graph.feeds.items():
            if output.node == name:
                reader = str(port) if len(graph.inputs(port.node)) > 1 else port.node
                lines.append(f"  `--{written(graph.kinds[output])}--> {reader}")
    return "\n".join(lines)
