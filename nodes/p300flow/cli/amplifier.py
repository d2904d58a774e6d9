from pathlib import Path
from typing import Annotated

import typer

from p300flow.cli.options import parse_channels
from p300flow.cli.results import stop_on_signals
from p300flow.server.extras import require
from p300flow.server.files import read_bytes


def amplifier(
    board: Annotated[str, typer.Option(metavar="NAME", help="BrainFlow's name for it, such as cyton or unicorn.")],
    channels: Annotated[
        str | None, typer.Option(metavar="A,B", help="Where its first electrodes are. Any others are left out.")
    ] = None,
    serial_port: Annotated[str | None, typer.Option(metavar="PORT", help="Such as COM3 or /dev/ttyUSB0.")] = None,
    mac_address: Annotated[str | None, typer.Option(metavar="MAC", help="For a Bluetooth board.")] = None,
    serial_number: Annotated[str | None, typer.Option(metavar="NUMBER", help="To choose among several.")] = None,
    ip_address: Annotated[str | None, typer.Option(metavar="ADDRESS", help="For a board on the network.")] = None,
    ip_port: Annotated[int | None, typer.Option(metavar="PORT", help="For a board on the network.")] = None,
    other_info: Annotated[str | None, typer.Option(metavar="TEXT", help="Whatever else BrainFlow asks for.")] = None,
    file: Annotated[Path | None, typer.Option(metavar="CSV", help="The file for the board playback.")] = None,
    master_board: Annotated[str | None, typer.Option(metavar="NAME", help="The board that made that file.")] = None,
    name: Annotated[str, typer.Option("--name", help="The EEG stream's name.")] = "p300flowAmplifier",
    config: Annotated[
        list[str] | None,
        typer.Option(metavar="TEXT", help="A command for the board, as BrainFlow's config_board takes."),
    ] = None,
) -> None:
    """Publish a BrainFlow board, such as OpenBCI's or a Unicorn, as an LSL stream."""
    require("amplifier", "reading a board")
    from p300flow.io.lsl.amplifier import Amplifier, find_board

    if file:
        read_bytes(file, 1)
    connection = {
        "serial_port": serial_port,
        "mac_address": mac_address,
        "serial_number": serial_number,
        "ip_address": ip_address,
        "ip_port": ip_port,
        "other_info": other_info,
        "file": file and str(file),
        "master_board": find_board(master_board) if master_board else None,
    }
    Amplifier(find_board(board), connection, name, parse_channels(channels), config or []).publish(stop_on_signals())
