from pathlib import Path
from typing import Annotated

import typer

from p300flow.decoding.model.checking import check_model
from p300flow.decoding.model.model import Model
from p300flow.io.openvibe.config_files import classifier_text, spatial_filter_text
from p300flow.io.openvibe.models import box_settings, exported
from p300flow.server.errors import InputError
from p300flow.server.files import FileKind, check_destination, replacing

OPENVIBE_SETTINGS = FileKind("an OpenViBE settings file", rb"\s*<OpenViBE-(SettingsOverride|Classifier)")


def export(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="A linear model.")],
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FOLDER", help="Where to write.")] = Path(),
    force: Annotated[bool, typer.Option("--force", help="Replace files that are there.")] = False,
) -> None:
    """Write a model as OpenViBE's spatial filter and classifier files."""
    trained = Model.load(model)
    check_model(trained)
    matrix, weights, bias = exported(trained)
    texts = {output / "p300-classifier.cfg": classifier_text(weights, bias)}
    if matrix is not None:
        texts[output / "p300-spatial-filter.cfg"] = spatial_filter_text(matrix)
    if not force and (taken := [path for path in texts if path.exists()]):
        raise InputError(f"{taken[0]} exists already; pass --force to replace it")
    for path in filter(Path.exists, texts):
        check_destination(path, [model], OPENVIBE_SETTINGS)
    for path, text in texts.items():
        with replacing(path) as scratch:
            output.mkdir(parents=True, exist_ok=True)
            scratch.write_text(text)
        print(f"Wrote {path}.")
    print(
        f"The scenario must take {', '.join(trained.montage.channels)}, in that order, at {trained.montage.rate:g} Hz,"
    )
    print("and have these boxes:", *box_settings(trained), sep="\n  ")
    print(
        "OpenViBE's accumulator counts the flashes that the classifier calls targets, where p300flow adds up their "
        "scores, so expect fewer right letters from it. `p300flow spell --set vote.method=votes` decides as it does."
    )
