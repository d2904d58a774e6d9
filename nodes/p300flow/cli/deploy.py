from pathlib import Path
from typing import Annotated, Literal

import typer

from p300flow.cli.options import GraphArgument, Settings, parse_settings
from p300flow.decoding.model.pairing import load_pair


def deploy(
    graph: GraphArgument,
    engine: Annotated[Literal["compose", "kubernetes"], typer.Option("--to", help="The engine.")],
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FOLDER", help="Where to write.")] = Path("deploy"),
    model: Annotated[Path | None, typer.Option("--model", help="Without one, each start calibrates.")] = None,
    image: Annotated[str, typer.Option(help="The image built from docker/Dockerfile.")] = "p300flow",
    settings: Settings = None,
) -> None:
    """Write manifests that run a graph with one container for each host."""
    from p300flow.deploy.folder import write_deployment

    paired, _ = load_pair(graph, model, parse_settings(settings))
    print(write_deployment(paired, engine, model, image, output))
