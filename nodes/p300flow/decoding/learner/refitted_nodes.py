"""Which of a decoder's nodes the learner fits again. Every run with a model asks, so this loads little."""

from p300flow.decoding.scorers.toeplitz import Toeplitz
from p300flow.server.graph.graph import Graph, Port
from p300flow.server.node import Trainable


def adapting_scorers(graph: Graph) -> list[str]:
    return [name for name, node in graph.of_type(Toeplitz).items() if node.adapt]


def epochs_port(graph: Graph) -> Port:
    """The epocher's output; of several, that which leads to a scorer that adapts. With none, the voter's input."""
    scorer = next(iter(adapting_scorers(graph) or graph.of_type(Toeplitz)), graph.voter())
    ports = (port for port, kind in graph.kinds.items() if kind == "epochs" and port.node in graph.upstream(scorer))
    return next(ports, graph.input(graph.voter()))


def refitted_nodes(graph: Graph) -> list[str]:
    return graph.fed_by([epochs_port(graph)])


def first_supervised(graph: Graph) -> str:
    """The first of those that uses labels. Letters are labelled by what reaches it."""
    names, nodes = refitted_nodes(graph), graph.of_type(Trainable)
    return next((name for name in names if name in nodes and nodes[name].uses_labels), names[-1])
