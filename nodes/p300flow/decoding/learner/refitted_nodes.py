"""Which of a decoder's nodes the learner fits again. Every run with a model asks, so this loads little."""

from p300flow.decoding.model.estimate import Decoder
from p300flow.decoding.scorers.toeplitz import Toeplitz
from p300flow.decoding.structure import fed_by, main_voter
from p300flow.decoding.trainable import Trainable
from p300flow.server.graph.graph import Graph, Port


def adapting_scorers(graph: Graph) -> list[str]:
    return [name for name, node in graph.of_type(Toeplitz).items() if node.adapt]


def epochs_port(graph: Graph) -> Port:
    """The epocher's output; of several, that which leads to a scorer that adapts. With none, the voter's input."""
    scorer = next(iter(adapting_scorers(graph) or graph.of_type(Toeplitz)), main_voter(graph))
    ports = (port for port, kind in graph.kinds.items() if kind == "epochs" and port.node in graph.upstream(scorer))
    return next(ports, graph.input(main_voter(graph)))


def refitted_nodes(graph: Graph) -> list[str]:
    return fed_by(graph, [epochs_port(graph)])


def first_supervised(graph: Graph) -> str:
    """The first of those that uses labels. Letters are labelled by what reaches it."""
    names, nodes = refitted_nodes(graph), graph.of_type(Trainable)
    return next((name for name in names if name in nodes and nodes[name].uses_labels), names[-1])


def keep_networks(graph: Graph, start: Decoder | None) -> None:
    """Have each `onnx` node refit with the starting model's network, whose file may be gone or changed."""
    for name, node in graph.of_type(Trainable).items():
        if start and graph.specs[name].type == "onnx":
            vars(node)["fitted"] = start.fitted.get(name, {})
