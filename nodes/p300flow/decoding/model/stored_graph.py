"""Builds the graph in a model's file, which may be a stranger's, and may have been trained with other libraries."""

import logging
from collections.abc import Mapping

from p300flow.decoding.model.imports import check_import
from p300flow.server.errors import InputError, blaming
from p300flow.server.frames import Fitted
from p300flow.server.graph.graph import Graph
from p300flow.server.graph.graph_file import graph_from_document
from p300flow.server.graph.registry import checking_imports

log = logging.getLogger(__name__)


def read_graph(document: object, fitted: Mapping[str, Fitted]) -> Graph:
    if not any("pipeline" in arrays for arrays in fitted.values()):
        with checking_imports(check_import):
            return graph_from_document(document)
    # Only now, since other models are spared its memory.
    from p300flow.decoding.scorers.pipelines.versions import changed_versions
    from p300flow.decoding.scorers.sklearn import Sklearn

    changes = {name: change for name, arrays in fitted.items() if (change := changed_versions(arrays))}
    trained = f"trained with {' and '.join(dict.fromkeys(changes.values()))}"
    try:
        with checking_imports(check_import):
            graph = graph_from_document(document)
        for name, node in graph.of_type(Sklearn).items():
            if name in changes:
                with blaming(f"node {name!r}"):
                    verdict = node.try_stored(fitted[name])
                log.warning("the model was %s. %s", trained, verdict)
    except InputError as error:
        if not changes:
            raise
        advice = "Train it again, or install the versions that it was trained with"
        raise InputError(f"it was {trained}, and cannot be used here: {error}. {advice}") from error
    return graph
