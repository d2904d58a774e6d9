"""What a graph needs before it is worth reading or recording a calibration for it."""

from p300flow.decoding.language.model import check_language
from p300flow.decoding.scorers.any_scorer import LibraryScorer
from p300flow.decoding.scorers.svm import Svm
from p300flow.decoding.voter.node import Voter
from p300flow.server.errors import blaming
from p300flow.server.extras import require
from p300flow.server.graph.graph import Graph


def check_trainable(graph: Graph) -> None:
    # A voter reads its language only once it runs, which may be long after the training.
    for voter in graph.of_type(Voter).values():
        if voter.language:
            check_language(voter.language)
    if graph.of_type(Svm):
        require("svm", "training an SVM")
    for name, scorer in graph.of_type(LibraryScorer).items():
        with blaming(f"node {name!r}"):
            scorer.check_trainable()
