from pathlib import Path
from typing import Annotated, Literal

import typer

from p300flow import running
from p300flow.cli import options
from p300flow.cli.logs import set_up_logs
from p300flow.cli.options import GraphArgument, Inline, Json, Learn, Monitor, SaveModel, Settings, parse_settings
from p300flow.cli.results import print_decisions, stop_on_signals


def run(
    graph: GraphArgument,
    model: Annotated[Path | None, typer.Option("--model", help="A model made by `train`.")] = None,
    settings: Settings = None,
    record: Annotated[
        Path | None, typer.Option(metavar="XDF", help="Record all channels, markers and decisions.")
    ] = None,
    calibrate: Annotated[
        int | None, typer.Option(min=2, metavar="N", help="Calibrate on the first N letters that have targets.")
    ] = None,
    learn: Learn = False,
    save_model: SaveModel = None,
    host: Annotated[str | None, typer.Option(metavar="NAME", help="Run only this host's nodes.")] = None,
    key: Annotated[Path | None, typer.Option(metavar="FILE", help="This host's key; keys/NAME.key by default.")] = None,
    insecure: Annotated[bool, typer.Option("--insecure", help="Link hosts without keys.")] = False,
    log_format: Annotated[Literal["text", "json"], typer.Option(help="The form of the logs.")] = "text",
    monitor: Monitor = None,
    inline: Inline = False,
    as_json: Json = False,
    name: options.RunName = None,
) -> None:
    """Run a graph until its sources end, or until interrupted. With no model, a live graph calibrates first."""
    set_up_logs(log_format)
    decisions = running.run(
        graph,
        model,
        settings=parse_settings(settings),
        record=record,
        calibrate=calibrate,
        learn=learn,
        save_model=save_model,
        host=host,
        key=key,
        insecure=insecure,
        monitor=monitor,
        inline=inline,
        name=name,
        stop=stop_on_signals(),
    )
    print_decisions(decisions, as_json=as_json, with_scores=True)
