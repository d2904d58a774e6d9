import logging
from pathlib import Path
from typing import Annotated

import typer

from p300flow import api
from p300flow.cli.options import (
    Channels,
    Dialect,
    GraphOption,
    Layout,
    Report,
    Settings,
    SomeFiles,
    Text,
    check_report,
    parse_channels,
    parse_settings,
)
from p300flow.core.errors import InputError
from p300flow.core.files import MODEL, check_destination
from p300flow.graph.pairing import load_pair
from p300flow.learning.people import load_people
from p300flow.learning.starting_models import fit_from_model, fit_on_people
from p300flow.learning.training import fit_model

log = logging.getLogger(__name__)


def train(
    output: Annotated[Path, typer.Option("-o", "--output", metavar="MODEL", help="Where to save the model.")],
    files: SomeFiles = None,
    people: Annotated[
        Path | None,
        typer.Option(metavar="LIST", help="Make a starting model from these other people, in place of FILE."),
    ] = None,
    start: Annotated[
        Path | None, typer.Option("--model", help="Start from this model, so that a short calibration is enough.")
    ] = None,
    graph: GraphOption = "default",
    settings: Settings = None,
    text: Text = None,
    channels: Channels = None,
    layout: Layout = None,
    dialect: Dialect = None,
    report: Report = None,
) -> None:
    """Fit a model, and say how well it is likely to spell."""
    if bool(files) == bool(people):
        raise InputError("give either recordings or --people")
    if people and (text or layout or dialect or start or report):
        raise InputError("--people goes with none of --text, --layout, --dialect, --model and --report")
    if start and channels:
        raise InputError("a calibration that starts from a model has that model's channels")
    listed = load_people(people) if people else {}
    inputs = [*(files or ()), *(file for person in listed.values() for file in person.calibration)]
    check_destination(output, [*inputs, *filter(None, (people, start))], MODEL)
    check_report(report, inputs)
    loaded, recordings = api.load_calibration(files or [], graph, parse_settings(settings), text, layout, dialect)
    if people:
        model = fit_on_people(loaded, listed, parse_channels(channels))
    elif start:
        model = fit_from_model(*load_pair(graph, start, parse_settings(settings)), recordings)
    else:
        model = fit_model(loaded, recordings, parse_channels(channels))
    model.save(output)
    for warning in model.estimate.warnings:
        log.warning("%s", warning)
    print(f"Saved {output}: {len(model.montage.channels)} channels at {model.montage.rate:g} Hz.")
    print(model.estimate.report())
    if report:
        from p300flow.evaluation.report.reports import report_model

        report_model(report, model, recordings, graph)
