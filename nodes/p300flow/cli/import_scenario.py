import json
import logging
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from p300flow.cli.options import parse_channels
from p300flow.io.openvibe.importing import import_scenario as translate
from p300flow.io.openvibe.models import imported_model
from p300flow.server.errors import InputError, pasteable
from p300flow.server.files import check_destination, replacing

log = logging.getLogger(__name__)


def import_scenario(
    scenario: Annotated[Path, typer.Argument(metavar="SCENARIO.xml", help="An OpenViBE P300 scenario.")],
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="GRAPH", help="By default, the scenario's name in .json.")
    ] = None,
    rate: Annotated[float | None, typer.Option(min=1, help="The amplifier's rate, if it cannot be told.")] = None,
    channels: Annotated[str | None, typer.Option(metavar="A,B", help="The amplifier's channels, in order.")] = None,
) -> None:
    """Turn an OpenViBE scenario into a graph, and into a model beside it if it has been trained."""
    imported, output = translate(scenario), output or Path(scenario.name).with_suffix(".json")
    check_destination(output, [scenario])
    for path in (output, output.with_suffix(".model")):
        if path.exists():
            raise InputError(f"{path} exists already; remove it, or choose another name with -o")
    with replacing(output) as scratch:
        scratch.write_text(json.dumps(imported.document, indent=2) + "\n")
    print(f"Wrote the graph {output}.")
    for (name, why), count in Counter(imported.left_out).items():
        print(f"Left out {name!r}{f' ({count} boxes)' if count > 1 else ''}: {why}.")
    try:
        model = imported_model(imported, rate, parse_channels(channels))
    except InputError as error:
        log.warning("there is no model, because %s. Train one with --graph %s", error, pasteable(output))
        return
    model.save(output.with_suffix(".model"))
    montage = model.montage
    print(f"Wrote the model {output.with_suffix('.model')}, for {montage.rate:g} Hz and {', '.join(montage.channels)}.")
