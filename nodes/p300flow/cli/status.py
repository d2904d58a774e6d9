from typing import Annotated

import msgspec
import typer

from p300flow.cli.options import Json, RunName
from p300flow.cli.tables import as_table
from p300flow.server.errors import RunError
from p300flow.server.launcher.requests import find_run
from p300flow.server.launcher.status import check_none_is_hidden, running_graphs


def status(
    check: Annotated[bool, typer.Option("--check", help="Fail unless data is flowing: a health check.")] = False,
    as_json: Json = False,
    name: RunName = None,
) -> None:
    """Show each node of the graphs that are running on this machine."""
    graphs = running_graphs() if name is None else [find_run(name)]
    for graph in graphs:
        if as_json:
            print(msgspec.json.encode(graph).decode())
            continue
        print(f"Process {graph.pid}{f' ({graph.name})' * bool(graph.name)}: {graph.problem or 'data is flowing'}")
        print(f"Health is {graph.health.state}: {graph.health}")
        rows = [
            (own.name, own.type, own.state, own.frames_per_second, own.delay_ms, own.gaps, own.restarts, own.pid or "-")
            for own in graph.nodes
        ]
        print(as_table(("node", "type", "state", "frames/s", "delay ms", "gaps", "restarts", "pid"), rows))
        for node in graph.nodes:
            for what in node.counts.keys() - {"gaps"}:
                print(f"[{node.name}] {what}: {node.counts[what]}")
        for change in graph.changes:
            print(f"{'Changed' if change.is_in_force else 'About to change'}: {change.sentence}")
    if name is None:
        check_none_is_hidden(graphs)
    if not graphs:
        raise RunError("no graph is running")
    if check and any(graph.problem for graph in graphs):
        raise typer.Exit(1)
