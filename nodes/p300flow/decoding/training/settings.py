"""Makes sure that nothing given to a training is passed over in silence."""

import logging
from collections.abc import Mapping
from typing import Any

from p300flow.decoding.language.model import check_language
from p300flow.decoding.scorers.svm import Svm
from p300flow.decoding.structure import decoder_nodes
from p300flow.decoding.voter import Voter
from p300flow.server.extras import require
from p300flow.server.graph.graph import Graph
from p300flow.server.node import Source
from p300flow.trials.layout import LayoutSpec
from p300flow.trials.markers.described import Described
from p300flow.trials.markers.lookup import find_dialect

log = logging.getLogger(__name__)


def check_languages(graph: Graph) -> None:
    """A voter reads its language only once it runs, which may be long after the graph was written or trained."""
    for voter in graph.of_type(Voter).values():
        if voter.language:
            check_language(voter.language)


def check_trainable(graph: Graph) -> None:
    """Before anything is read or recorded."""
    check_languages(graph)
    if graph.of_type(Svm):
        require("svm", "training an SVM")


def reading_options(
    graph: Graph, settings: Mapping[str, Any] | None, layout: LayoutSpec | None, dialect: str | None
) -> tuple[LayoutSpec | None, str | None]:
    """The layout and the dialect to read recordings with: those given, or else those set or described on the source.

    Any other setting of the graph's ends gets a warning, since recordings take their place.
    """
    used = set()
    for name, source in graph.of_type(Source).items():
        spec = getattr(source, "dialect", None)
        own = find_dialect(spec) if spec else None
        is_set = {key.split(".")[1] for key in settings or () if key.startswith(f"{name}.")}
        if dialect is None and own and (isinstance(own, Described) or "dialect" in is_set):
            dialect = str(own)
            used.add(f"{name}.dialect")
        if layout is None and (isinstance(own, Described) or "layout" in is_set):
            layout = getattr(source, "layout", None)
            used.add(f"{name}.layout")
    for key in settings or ():
        if key.partition(".")[0] not in decoder_nodes(graph) and ".".join(key.split(".")[:2]) not in used:
            log.warning("the setting %s is not used, since the recordings take the place of the graph's ends", key)
    return layout, dialect
