import logging
from pathlib import Path
from typing import Annotated

import typer

from p300flow import api
from p300flow.cli.options import (
    Channels,
    Dialect,
    Files,
    GraphOption,
    Layout,
    Report,
    Settings,
    Text,
    check_report,
    parse_channels,
    parse_settings,
)
from p300flow.core.files import MODEL, check_destination
from p300flow.learning.training import fit_model

log = logging.getLogger(__name__)


def train(
    files: Files,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="MODEL", help="Where to save the model.")],
    graph: GraphOption = "default",
    settings: Settings = None,
    text: Text = None,
    channels: Channels = None,
    layout: Layout = None,
    dialect: Dialect = None,
    report: Report = None,
) -> None:
    """Fit a model, and say how well it is likely to spell."""
    check_destination(output, files, MODEL)
    check_report(report, files)
    loaded, recordings = api.load_calibration(files, graph, parse_settings(settings), text, layout, dialect)
    model = fit_model(loaded, recordings, parse_channels(channels))
    model.save(output)
    for warning in model.estimate.warnings:
        log.warning("%s", warning)
    print(f"Saved {output}: {len(model.montage.channels)} channels at {model.montage.rate:g} Hz.")
    print(model.estimate.report())
    if report:
        from p300flow.evaluation.report.reports import report_model

        report_model(report, model, recordings)
