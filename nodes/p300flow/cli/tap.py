import os
import sys
from typing import Annotated, Any

import msgspec
import typer

from p300flow import tapping
from p300flow.cli.options import RunName
from p300flow.cli.results import stop_on_signals


def tap(
    node: Annotated[str, typer.Argument(metavar="NODE", help="A node's name, or NODE.PORT for one output.")],
    name: RunName = None,
) -> None:
    """Print a running node's output as JSON lines."""
    encoder = msgspec.json.Encoder(enc_hook=_as_json)
    try:
        for frame in tapping.tap(node, name=name, stop=stop_on_signals()):
            print(encoder.encode(frame).decode(), flush=True)
    except BrokenPipeError:  # As in `p300flow tap filter | head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _as_json(value: Any) -> object:
    return [value.real, value.imag] if isinstance(value, complex) else value.tolist()
