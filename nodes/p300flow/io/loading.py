"""Turns what a caller gives for recordings, be it files or objects, into recordings."""

import logging
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias, cast

from p300flow.decoding.training.calibration import with_text
from p300flow.decoding.training.settings import check_trainable, reading_options
from p300flow.io.formats.reading import read
from p300flow.server.graph.graph import Graph
from p300flow.server.graph.graph_file import load_graph
from p300flow.trials.layout import LayoutSpec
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
    loaded = load_graph(graph, settings)
    check_trainable(loaded)
    return loaded, with_text(load_recordings(recordings, *reading_options(loaded, settings, layout, dialect)), text)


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
