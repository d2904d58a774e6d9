import logging
from pathlib import Path
from typing import Annotated, Literal

import typer

from p300flow.cli.options import RunName, parse_settings
from p300flow.server.errors import InputError
from p300flow.server.launcher.requests import Request, ask, find_run

log = logging.getLogger(__name__)


def control(
    action: Annotated[Literal["set", "model", "new-person"], typer.Argument(metavar="set|model|new-person")],
    values: Annotated[
        list[str] | None, typer.Argument(metavar="[VALUE]...", help="For set, NODE.KEY=VALUE. For model, a file.")
    ] = None,
    name: RunName = None,
) -> None:
    """Change a running graph's settings, its model or its person, from the next trial on."""
    if action == "set" and values:
        request = Request(settings=parse_settings(values))
    elif action == "model" and values and len(values) == 1:
        request = Request(action=(action, str(Path(values[0]).resolve())))
    elif action == "new-person" and not values:
        request = Request(action=(action,))
    else:
        raise InputError("write `control set NODE.KEY=VALUE`, `control model FILE` or `control new-person`")
    ask(find_run(name), request)
    log.info("that holds from the next trial on, or at once in a run with no trials")
