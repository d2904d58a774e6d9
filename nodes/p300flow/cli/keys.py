import logging
from pathlib import Path
from typing import Annotated

import typer

from p300flow.cli.options import GraphArgument
from p300flow.server.errors import InputError
from p300flow.server.graph.graph_file import load_graph
from p300flow.server.links.keys import create_keys

log = logging.getLogger(__name__)


def keys(
    graph: GraphArgument,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FOLDER", help="Where to write.")] = Path("keys"),
) -> None:
    """Make a key file for each of a graph's hosts."""
    hosts = load_graph(graph).hosts
    if not hosts:
        raise InputError(f"graph {graph} has no hosts, so it needs no keys")
    for path in create_keys(hosts, output):
        print(path)
    log.info("Copy each file to its own host only, and keep it private.")
