import json
import logging
from typing import Annotated

import typer

from p300flow.cli.options import Json, Layout
from p300flow.cli.results import stop_on_signals
from p300flow.io.lsl.discovery import ADVICE, describe, facts
from p300flow.io.lsl.library import load_pylsl
from p300flow.io.lsl.listening import listen_to
from p300flow.server.errors import InputError, pasteable
from p300flow.trials.layout import parse_layout
from p300flow.trials.markers.described import Described
from p300flow.trials.markers.detection import detect
from p300flow.trials.markers.inference import guess_layout
from p300flow.trials.markers.reader import why_nothing_fits

log = logging.getLogger(__name__)


def streams(
    wait: Annotated[float, typer.Option(min=1, metavar="SECONDS", help="How long to look.")] = 2.0,
    peer: Annotated[list[str] | None, typer.Option(metavar="ADDRESS", help="Ask this machine directly.")] = None,
    listen: Annotated[
        str | None, typer.Option(metavar="NAME", help="Listen to this stream, and describe its markers.")
    ] = None,
    seconds: Annotated[float, typer.Option(min=1, help="How long to listen; Ctrl-C ends it sooner.")] = 90.0,
    layout: Layout = None,
    as_json: Json = False,
) -> None:
    """List the LSL streams on the network, or work out what one stream's markers mean."""
    if listen:
        _describe_markers(listen, seconds, peer or [], layout, as_json=as_json)
        return
    if layout:
        raise InputError("--layout is only of use with --listen")
    found = sorted(load_pylsl(peer or ()).resolve_streams(wait), key=describe)
    for info in found:
        print(json.dumps(facts(info)) if as_json else describe(info))
    if not found:
        log.warning("no stream is visible. %s", ADVICE)


def _describe_markers(name: str, seconds: float, peers: list[str], layout: str | None, *, as_json: bool) -> None:
    grid, problem = parse_layout(layout) if layout else None, "it sent no markers"
    for source in listen_to(name, seconds, peers, stop_on_signals()):
        try:
            detected = detect(source.markers, None, grid or guess_layout(source.markers))
        except InputError as error:
            problem = str(error)
            continue
        dialect = detected.dialect
        if misfit := why_nothing_fits(dialect.reader(detected.layout), source.markers):
            problem = misfit
            continue
        if isinstance(dialect, Described):
            dialect.trigger, dialect.source = (source.name, None) if source.is_trigger else (None, name)
        if detected.assumption:
            log.warning("%s", detected.assumption)
        if as_json:
            print(json.dumps({"stream": name, "markers": len(source.markers), "description": str(dialect)}))
            return
        if not grid and isinstance(dialect, Described):
            log.warning("no --layout is given, so the grid's shape is a guess, and the run will need eeg.layout")
        settings = [f"eeg.markers={name}"] * (not isinstance(dialect, Described))
        settings += [f"eeg.layout={layout}"] * bool(layout) + [f"eeg.dialect={dialect}", f"out.dialect={dialect}"]
        print("p300flow run json-lsl", *(f"--set {pasteable(setting)}" for setting in settings))
        return
    raise InputError(
        f"the stream {name!r} could not be described: {problem}. Let the front end flash two letters or more"
    )
