"""What the page is told of a run before it begins."""

import json
from typing import Any

import msgspec

from p300flow.decoding.learner.base import BaseLearner
from p300flow.decoding.model.model import Model
from p300flow.decoding.structure import needs_model, voters_of
from p300flow.monitor.traces import DRAWN_KINDS
from p300flow.server.graph.graph import Graph

# Of a longer value, such as a matrix, only the start is shown.
MOST_VALUE = 200


class NodeOutline(msgspec.Struct):
    name: str
    type: str
    host: str
    # Each parameter's value, as `--set` would take it.
    settings: dict[str, str]
    # The kind of each output that has something to draw.
    outputs: dict[str, str]


class Outline(msgspec.Struct):
    graph_name: str
    nodes: list[NodeOutline]
    edges: list[tuple[str, str]]
    has_voter: bool
    has_trials: bool
    needs_model: bool
    # Those of the model that the run begins with.
    model_name: str | None
    verdict: str | None
    # How many letters a calibration is to have.
    letters: int | None

    @classmethod
    def of(cls, graph: Graph, model: Model | None, graph_name: str, model_name: str, letters: int | None) -> "Outline":
        return cls(
            graph_name=graph_name,
            nodes=[_node_outline(graph, name) for name in sorted(graph.nodes, key=graph.is_observer)],
            edges=sorted({(output.node, port.node) for port, output in graph.feeds.items()}),
            has_voter=bool(voters_of(graph)),
            has_trials="epochs" in graph.kinds.values(),
            needs_model=needs_model(graph),
            model_name=model_name if model else None,
            verdict=model.estimate.report() if model else None,
            letters=letters,
        )


def written(value: Any) -> str:
    text = value if isinstance(value, str) and value else json.dumps(value, ensure_ascii=False, default=repr)
    return text if len(text) <= MOST_VALUE else f"{text[:MOST_VALUE]}\N{HORIZONTAL ELLIPSIS}"


def _node_outline(graph: Graph, name: str) -> NodeOutline:
    node = graph.nodes[name]
    # The learner's parameters are a graph and a model. Those that are never stored may be private, as a command is.
    parameters = {} if isinstance(node, BaseLearner) else graph.parameters(name)
    return NodeOutline(
        name=name,
        type=graph.specs[name].type.rpartition(":")[2],
        host=graph.host_of(name),
        settings={key: written(value) for key, value in parameters.items() if key not in node.never_stored},
        outputs={port: kind for port, kind in graph.outputs(name).items() if kind in DRAWN_KINDS},
    )
