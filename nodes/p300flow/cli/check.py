from pathlib import Path
from typing import Annotated

import typer

from p300flow import api
from p300flow.cli.options import GraphArgument, Settings, parse_settings


def check(
    graph: GraphArgument,
    settings: Settings = None,
    model: Annotated[Path | None, typer.Option("--model", help="The model that it is to run with.")] = None,
) -> None:
    """Refuse a graph that `run` would refuse, or else draw it as text."""
    print(api.check(graph, parse_settings(settings), model))
