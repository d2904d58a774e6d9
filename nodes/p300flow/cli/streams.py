import json
import logging
from typing import Annotated

import typer

from p300flow.cli.options import Json
from p300flow.lsl.discovery import ADVICE, describe, facts
from p300flow.lsl.library import load_pylsl

log = logging.getLogger(__name__)


def streams(
    wait: Annotated[float, typer.Option(min=1, metavar="SECONDS", help="How long to look.")] = 2.0,
    peer: Annotated[list[str] | None, typer.Option(metavar="ADDRESS", help="Ask this machine directly.")] = None,
    as_json: Json = False,
) -> None:
    """List the LSL streams on the network."""
    found = sorted(load_pylsl(peer or ()).resolve_streams(wait), key=describe)
    for info in found:
        print(json.dumps(facts(info)) if as_json else describe(info))
    if not found:
        log.warning("no stream is visible. %s", ADVICE)
