from pathlib import Path
from typing import Annotated, Literal

import typer

from p300flow.io.openvibe import connecting
from p300flow.server.errors import InputError, pasteable
from p300flow.server.files import check_destination, replacing


def connect(
    scenario: Annotated[Path, typer.Argument(metavar="SCENARIO.xml", help="An OpenViBE online speller scenario.")],
    route: Annotated[
        Literal["server", "lsl"], typer.Option(help="How the letters get back to the display.")
    ] = "server",
) -> None:
    """Write a copy of an OpenViBE scenario in which p300flow decodes."""
    # Beside the original, where the files that it names are.
    output = scenario.with_stem(f"{scenario.stem}-p300flow-{route}")
    connected = connecting.connect(scenario, route, output.with_suffix(".lua").name)
    texts = {output: connected.scenario} | ({output.with_suffix(".lua"): connected.script} if connected.script else {})
    for path in texts:
        check_destination(path)
        if path.exists():
            raise InputError(f"{path} exists already; remove it first")
    for path, text in texts.items():
        with replacing(path) as scratch:
            scratch.write_text(text, "utf-8")
        print(f"Wrote {path}.")
    print(f"Removed from the copy: {', '.join(dict.fromkeys(connected.removed)) or 'nothing'}.")
    settings = "".join(f" --set {pasteable(f'{key}={value}')}" for key, value in connected.settings.items())
    print(f"Start this, and then play the copy:\np300flow run openvibe-{route}{settings}")
