import logging
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from p300flow.cli import options
from p300flow.decoding.learner.from_model import fit_from_model
from p300flow.decoding.model.model import MODEL, Model, unstored_settings
from p300flow.decoding.model.pairing import load_pair
from p300flow.decoding.training.training import fit_model, fit_on_people
from p300flow.io.loading import load_calibration
from p300flow.io.people import load_calibrations, load_people
from p300flow.server.errors import InputError
from p300flow.server.files import check_destination, create_new

log = logging.getLogger(__name__)


def train(
    output: Annotated[Path, typer.Option("-o", "--output", metavar="MODEL", help="Where to save the model.")],
    files: options.SomeFiles = None,
    people: Annotated[
        Path | None,
        typer.Option(metavar="LIST", help="Make a starting model from these other people, in place of FILE."),
    ] = None,
    start: Annotated[
        Path | None, typer.Option("--model", help="Start from this model, so that a short calibration is enough.")
    ] = None,
    graph: options.GraphOption = "default",
    settings: options.Settings = None,
    text: options.Text = None,
    channels: options.Channels = None,
    layout: options.Layout = None,
    dialect: options.Dialect = None,
    report: options.Report = None,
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
    options.check_report(report, inputs)
    loaded, recordings = load_calibration(files or [], graph, options.parse_settings(settings), text, layout, dialect)
    if people:
        calibrations, common = load_calibrations(listed)
        if common == [] and not channels:
            raise InputError("the people's lists of channels have none in common")
        model = fit_on_people(loaded, calibrations, options.parse_channels(channels) or common)
    elif start:
        loaded, earlier = load_pair(graph, start, options.parse_settings(settings))
        if not (refitted := fit_from_model(loaded, earlier, recordings)):
            _keep_good_model(output)
        model = refitted or Model.load(start)
    else:
        model = fit_model(loaded, recordings, options.parse_channels(channels))
    if model.estimate.response_found is False:
        _keep_good_model(output, model)
    model.save(output)
    for setting in unstored_settings(model.graph):
        log.warning("%s is not stored in the model, so give it again when you run or spell", setting)
    for warning in model.estimate.warnings:
        log.warning("%s", warning)
    print(f"Saved {output}: {len(model.montage.channels)} channels at {model.montage.rate:g} Hz.")
    print(model.estimate.report())
    if report:
        from p300flow.evaluation.report.reports import report_model

        report_model(report, model, recordings, graph)


def _keep_good_model(path: Path, instead: Model | None = None) -> None:
    """Refuse to let a calibration that shows no response replace a model that has one. instead: is saved beside it."""
    if not (path.is_file() and path.stat().st_size):
        return
    # One that cannot be loaded here may be good all the same, as with a node that lives in another folder.
    with suppress(InputError):
        if Model.load(path).estimate.response_found is False:
            return
    advice = "Check the electrodes and that the person attends, and calibrate again"
    if instead:
        instead.save(beside := create_new(path))
        advice += f". The new model is saved as {beside}"
    raise InputError(f"no response was found in this calibration, so the model in {path} is kept. {advice}")
