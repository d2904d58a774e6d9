"""Which scorers ask to go on learning. Every run with a model asks, so this loads nothing of the learner."""

from p300flow.graph.graph import Graph
from p300flow.processing.toeplitz import Toeplitz


def adapting_scorers(graph: Graph) -> list[str]:
    return [name for name, node in graph.of_type(Toeplitz).items() if node.adapt]
