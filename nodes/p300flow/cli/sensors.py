import json
import logging
from typing import Annotated

import typer

from p300flow.cli.options import Dialect, Files, GraphOption, Json, Layout, Report, Text, check_report
from p300flow.cli.tables import as_table
from p300flow.decoding.training.training import fit_model
from p300flow.evaluation.sensors import CriterionName, rank_sensors
from p300flow.io.loading import load_calibration
from p300flow.server.errors import InputError

log = logging.getLogger(__name__)


def sensors(
    files: Files,
    keep: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="How many to select; by default, the suggested number.")
    ] = None,
    criterion: Annotated[CriterionName, typer.Option(help="What a set of sensors is judged by.")] = "ssnr-filtered",
    step: Annotated[
        int | None, typer.Option(min=1, help="Sensors dropped at a time: 1, or 2 for the accuracy criteria.")
    ] = None,
    graph: GraphOption = "cecotti-2011",
    text: Text = None,
    layout: Layout = None,
    dialect: Dialect = None,
    report: Report = None,
    as_json: Json = False,
) -> None:
    """Rank electrodes by backward elimination. The last line printed suits `train --channels`."""
    check_report(report, files)
    loaded, recordings = load_calibration(files, graph, None, text, layout, dialect)
    result = rank_sensors(loaded, recordings, criterion, step)
    if (keep or 0) > len(result.ranking):
        raise InputError(f"cannot keep {keep} sensors: only {len(result.ranking)} are usable")
    selected = result.ranking[: keep or result.suggested]
    for warning in result.warnings:
        log.warning("%s", warning)
    if report:
        from p300flow.evaluation.report.reports import report_model

        report_model(report, fit_model(loaded, recordings), recordings, graph, result, keep)
    if as_json:
        curve = [{"sensors": count, "value": value} for count, value in result.curve.items()]
        print(json.dumps({"selected": selected, **result._asdict(), "curve": curve}))
        return
    values = {count: f"{value:.4g}" for count, value in result.curve.items()}
    rows = [(rank, name, values.get(rank, "")) for rank, name in enumerate(result.ranking, 1)]
    print(as_table(("rank", "sensor", f"{criterion} down to here"), rows))
    print(f"{result.suggested} sensors are suggested. The best {len(selected)} are:\n{','.join(selected)}")
