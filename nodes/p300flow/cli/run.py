from pathlib import Path
from typing import Annotated

import typer

from p300flow import api
from p300flow.cli.options import GraphArgument, Inline, Json, Settings, parse_settings
from p300flow.cli.results import print_decisions, stop_on_signals


def run(
    graph: GraphArgument,
    model: Annotated[Path | None, typer.Option("--model", help="A model made by `train`.")] = None,
    settings: Settings = None,
    inline: Inline = False,
    as_json: Json = False,
) -> None:
    """Run a graph until its sources end, or until interrupted."""
    decisions = api.run(graph, model, settings=parse_settings(settings), inline=inline, stop=stop_on_signals())
    print_decisions(decisions, as_json=as_json)
