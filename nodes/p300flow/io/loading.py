"""Turns what a caller gives for recordings, be it files or objects, into recordings."""

import logging
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias, cast

from p300flow.decoding.structure import decoder_nodes
from p300flow.decoding.training.cross_validation import FOLDS
from p300flow.decoding.training.requirements import check_trainable
from p300flow.io.formats.reading import read
from p300flow.server.graph.graph import Graph
from p300flow.server.graph.graph_file import load_graph
from p300flow.server.node import Source
from p300flow.trials.labelling import in_stretches, of_one_person_each, with_text
from p300flow.trials.layout import LayoutSpec
from p300flow.trials.markers.described import Described
from p300flow.trials.markers.lookup import find_dialect
from p300flow.trials.recording import Recording

log = logging.getLogger(__name__)

Recordings: TypeAlias = str | Path | Recording | Iterable[str | Path | Recording]


def load_calibration(
    recordings: Recordings,
    graph: str | Path,
    settings: Mapping[str, Any] | None,
    text: str | None,
    layout: LayoutSpec | None,
    dialect: str | None,
) -> tuple[Graph, list[Recording]]:
    """A graph that can be trained, and the recordings to train it on."""
    loaded = load_graph(graph, settings)
    check_trainable(loaded)
    layout, dialect = reading_options(loaded, settings, layout, dialect)
    return loaded, open_calibration(recordings, text, layout, dialect)


def open_calibration(
    recordings: Recordings, text: str | None, layout: LayoutSpec | None, dialect: str | None
) -> list[Recording]:
    return in_stretches(of_one_person_each(with_text(load_recordings(recordings, layout, dialect), text)), FOLDS)


def load_recordings(
    recordings: Recordings, layout: LayoutSpec | None = None, dialect: str | None = None
) -> list[Recording]:
    items = as_list(recordings)
    if (layout or dialect) and all(isinstance(item, Recording) for item in items):
        log.warning("a Recording has its trials already, so the layout or dialect given is not used")
    return [
        recording
        for item in items
        for recording in ([item] if isinstance(item, Recording) else read(item, layout, dialect))
    ]


def as_list(recordings: Recordings) -> list[Any]:
    is_one = isinstance(recordings, str) or hasattr(recordings, "ch_names") or not isinstance(recordings, Iterable)
    return [recordings] if is_one else list(cast(Iterable[Any], recordings))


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
