"""Arguments and options that several commands share."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from p300flow.server.extras import require
from p300flow.server.files import FileKind, check_destination
from p300flow.server.graph.graph_file import parse_setting

REPORT = FileKind("a report", rb"<!doctype html>.{0,300}default-src 'none'; img-src data:")

_FILES = typer.Argument(metavar="FILE...", help="Recordings. FILE:PART picks a part, as in s6.mat:train.")
Files = Annotated[list[str], _FILES]
SomeFiles = Annotated[list[str] | None, _FILES]
GraphArgument = Annotated[str, typer.Argument(metavar="GRAPH", help="A graph file, or a shipped graph's name.")]
GraphOption = Annotated[str, typer.Option("--graph", metavar="GRAPH", help="A file, or a shipped graph's name.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="NODE.KEY=VALUE", help="Change a node's parameter.")
]
Layout = Annotated[
    str | None,
    typer.Option("--layout", help='The symbols, as rows ("ABC DEF"), a size (7x7) or a text file.'),
]
Dialect = Annotated[
    str | None,
    typer.Option("--dialect", help="What the markers mean, where they do not show it: a name, or as `info` prints it."),
]
Text = Annotated[str | None, typer.Option("--text", help="The targets, where the files have none.")]
Channels = Annotated[str | None, typer.Option("--channels", metavar="A,B", help="Use only these channels.")]
Inline = Annotated[bool, typer.Option("--inline", help="Run every node in this one process.")]
Report = Annotated[Path | None, typer.Option("--report", metavar="HTML", help="Write a report as one page.")]
Monitor = Annotated[str | None, typer.Option("--monitor", metavar="[HOST:]PORT", help="Serve the operator's page.")]
Learn = Annotated[
    bool, typer.Option("--learn", help="Learn while spelling: adapt the model, or with none start from nothing.")
]
SaveModel = Annotated[
    Path | None,
    typer.Option("--save-model", metavar="MODEL", help="Where to save what is learnt. Nothing is overwritten."),
]
RunName = Annotated[str | None, typer.Option("--name", help="The run's name, for when several are running.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def parse_settings(settings: list[str] | None) -> dict[str, Any]:
    return dict(parse_setting(setting) for setting in settings or ())


def parse_channels(channels: str | None) -> list[str] | None:
    return [name.strip() for name in channels.split(",") if name.strip()] if channels else None


def check_report(report: Path | None, inputs: Iterable[str | Path]) -> None:
    if report:
        require("report", "a report")
        check_destination(report, inputs, REPORT)
