import csv
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated

import typer

from p300flow import api
from p300flow.cli.options import Dialect, Files, Inline, Json, Layout, Learn, SaveModel, Settings, parse_settings
from p300flow.cli.results import print_decisions, stop_on_signals
from p300flow.server.errors import RunError
from p300flow.server.files import FileKind, check_destination, replacing
from p300flow.server.frames import Frame
from p300flow.trials.frames import Score, TrialStart

SCORES = FileKind("a table of scores", rb"trial,onset,score,")


def spell(
    files: Files,
    model: Annotated[Path | None, typer.Option("--model", help="A model made by `train`.")] = None,
    learn: Learn = False,
    save_model: SaveModel = None,
    repetitions: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Decide on exactly the first N repetitions.")
    ] = None,
    scores: Annotated[Path | None, typer.Option(metavar="CSV", help="Write every flash's score here.")] = None,
    settings: Settings = None,
    layout: Layout = None,
    dialect: Dialect = None,
    inline: Inline = False,
    as_json: Json = False,
) -> None:
    """Run a model's graph over recordings, and print the text."""
    stop = stop_on_signals()
    frames = api.spell_frames(
        files,
        model,
        repetitions=repetitions,
        settings=parse_settings(settings),
        layout=layout,
        dialect=dialect,
        inline=inline,
        learn=learn,
        save_model=save_model,
        scores=bool(scores),
        stop=stop,
    )
    if scores:
        check_destination(scores, [*files, *filter(None, [model])], SCORES)
        frames = _writing_scores(frames, scores)
    print_decisions(frames, as_json=as_json)
    if stop.is_set():
        raise RunError("interrupted before the end of the recordings")


def _writing_scores(frames: Iterable[Frame], path: Path) -> Iterator[Frame]:
    with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(("trial", "onset", "score", "cells", "problem"))
        trial = -1
        for frame in frames:
            trial += isinstance(frame, TrialStart)
            if isinstance(frame, Score):
                table.writerow(
                    (trial, frame.onset, frame.value, " ".join(map(str, frame.cells)), _inert(frame.problem))
                )
            yield frame


def _inert(text: str | None) -> str | None:
    """Text that a spreadsheet will not take for a formula."""
    return f"'{text}" if text and text.lstrip().startswith(("=", "+", "-", "@")) else text
