"""The files that a graph names, which a container does not have."""

import logging
from pathlib import Path

from msgspec.structs import replace

from p300flow.catalogue import BUILT_IN
from p300flow.decoding.language.model import check_language, is_built_in, neural_model
from p300flow.decoding.voter import Voter
from p300flow.deploy.bundle import CONFIG_FOLDER
from p300flow.server.files import read_bytes
from p300flow.server.graph.graph import Graph
from p300flow.trials.layout import parse_layout

log = logging.getLogger(__name__)


def self_contained(graph: Graph) -> tuple[Graph, dict[str, bytes]]:
    """The graph with its layouts written out and its language in the config folder, and that folder's new files."""
    specs = dict(graph.specs)
    files: dict[str, bytes] = {}
    for name, node in graph.nodes.items():
        parameters = dict(specs[name].parameters)
        if isinstance(layout := parameters.get("layout"), str) and specs[name].type in BUILT_IN:
            parameters["layout"] = parse_layout(layout).as_rows()
        if isinstance(node, Voter) and neural_model(node.language or ""):
            log.warning("node %r has a neural language, so the image must have that extra, and the model", name)
        elif isinstance(node, Voter) and node.language and not is_built_in(node.language):
            check_language(node.language)
            files[file := f"language-{len(files) + 1}.txt"] = read_bytes(Path(node.language))
            parameters["language"] = f"{CONFIG_FOLDER}/{file}"
        if specs[name].type not in BUILT_IN:
            log.warning("node %r is your own, so the image must have %s installed", name, specs[name].type)
        elif getattr(node, "files", None):
            log.warning("node %r plays recordings, which you must put in the container's data folder", name)
        specs[name] = replace(specs[name], parameters=parameters)
    return Graph(specs, graph.feeds, graph.hosts), files
