import logging
from typing import Annotated

import typer

from p300flow import api
from p300flow.algorithms.simulation import SimulatedPerson
from p300flow.cli.options import Layout
from p300flow.cli.results import stop_on_signals
from p300flow.io.loading import load_recordings
from p300flow.io.lsl.replay import attend, copying, play
from p300flow.server.errors import InputError
from p300flow.text.words import SPACE_NAMES
from p300flow.trials.layout import DEFAULT_LAYOUT, as_text, parse_layout
from p300flow.trials.markers.lookup import find_dialect
from p300flow.trials.markers.openvibe import STOCK_LAYOUT, OpenVibe

log = logging.getLogger(__name__)

CALIBRATION_LETTERS = 10
STREAM_NAMES = {
    "openvibe": ("openvibeSignal", "openvibeMarkers"),
    "bci-essentials": ("p300flowSignal", "UnityMarkerStream"),
}


def replay(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Recordings, or the word simulator.")],
    dialect: Annotated[str, typer.Option(help="The markers' dialect: a name, or its settings as JSON.")] = "openvibe",
    speed: Annotated[float, typer.Option(min=0.01, help="A multiple of real time.")] = 1.0,
    signal: Annotated[str | None, typer.Option(metavar="NAME", help="The EEG stream's name.")] = None,
    markers: Annotated[str | None, typer.Option(metavar="NAME", help="The marker stream's name.")] = None,
    calibrate: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="Say that the calibration is over after N letters.")
    ] = None,
    text: Annotated[str, typer.Option(help="What the simulated person spells after calibrating.")] = "HELLO",
    follow: Annotated[
        bool, typer.Option("--follow", help="Send EEG only, of a simulated person who watches a real front end.")
    ] = False,
    layout: Layout = None,
    aux: Annotated[bool, typer.Option("--aux", help="Also send a recording's channels that are not EEG.")] = False,
) -> None:
    """Play recordings or a simulated person as LSL streams, to rehearse with no amplifier."""
    speaker, stop = find_dialect(dialect), stop_on_signals()
    usual = STREAM_NAMES.get(str(speaker.__struct_config__.tag), ("p300flowSignal", "p300flowMarkers"))
    names = (signal or usual[0], markers or usual[1])
    if follow:
        if files != ["simulator"]:
            raise InputError("only the simulator can follow a front end")
        attend(
            SimulatedPerson(256.0, seed=0, sitting=2),
            speaker.reader(parse_layout(layout) if layout else None),
            names,
            copying(text),
            stop,
        )
    elif files == ["simulator"]:
        grid = parse_layout(layout or (STOCK_LAYOUT.as_rows() if isinstance(speaker, OpenVibe) else DEFAULT_LAYOUT))
        if " " in text and not any(symbol.casefold() in SPACE_NAMES for symbol in grid.symbols):
            log.warning("the grid has no space, so the text is spelled without")
            text = text.replace(" ", "")
        n_letters = CALIBRATION_LETTERS if calibrate is None else calibrate
        copied = [7 * letter % len(grid.symbols) for letter in range(n_letters)]
        session = "".join(as_text(grid.symbols[cell]) for cell in copied) + text
        recording = api.simulate(session, layout=[list(row) for row in grid.as_rows()], sitting=2)
        play(
            [recording.with_targets([*copied, *[None] * len(grid.spell(text))])], speaker, names, speed, n_letters, stop
        )
    else:
        play(load_recordings(files, layout), speaker, names, speed, calibrate or 0, stop, with_aux=aux)
