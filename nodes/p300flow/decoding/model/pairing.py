"""Puts a graph and a model together. A model carries its decoder, so `default` can change and old models run on."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from p300flow.decoding.ends import as_default
from p300flow.decoding.model.imports import import_named
from p300flow.decoding.model.model import Model
from p300flow.decoding.structure import decoder_nodes
from p300flow.server.errors import InputError
from p300flow.server.graph.graph import Graph
from p300flow.server.graph.graph_file import load_graph

log = logging.getLogger(__name__)


def load_pair(
    graph: str | Path, model: Model | str | Path | None, settings: Mapping[str, Any] | None = None
) -> tuple[Graph, Model | None]:
    """The graph as it is written if that fits, and otherwise with the model's decoder in place of `default`'s."""
    if model is None:
        return load_graph(graph, settings), None
    # The graph comes first, since a node that the model names may be in a module beside it.
    with suppress(InputError):
        load_graph(graph)
    import_named(settings or {})
    trained = model if isinstance(model, Model) else Model.load(model)
    try:
        paired = load_graph(graph, settings)
        trained.fitted_for(paired)
    except InputError as error:
        try:
            paired = load_graph(graph, settings, as_default(trained.graph))
            trained.fitted_for(paired)
        except InputError:
            raise error from None
        log.info("running the model's own decoder: %s", ", ".join(decoder_nodes(paired)))
    return paired, trained
