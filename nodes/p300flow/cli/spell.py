import csv
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated

import typer

from p300flow import api
from p300flow.cli.options import Dialect, Files, Inline, Json, Layout, Learn, SaveModel, Settings, parse_settings
from p300flow.cli.results import print_decisions, stop_on_signals
from p300flow.decoding.model.imports import import_named
from p300flow.decoding.model.model import Model
from p300flow.decoding.structure import voters_of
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
    """Run a model's graph over recordings, and print the text. A model with no voter prints its scores."""
    import_named(given := parse_settings(settings) or {})
    stop, trained = stop_on_signals(), Model.load(model) if model else None
    only_scores = trained is not None and not voters_of(trained.graph)
    frames = api.spell_frames(
        files,
        trained,
        repetitions=repetitions,
        settings=given,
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
        frames = _writing_scores(frames, scores, with_markers=only_scores)
    if only_scores and scores and not as_json:
        print(f"Wrote the scores of {sum(isinstance(frame, Score) for frame in frames)} stimuli to {scores}.")
    else:
        print_decisions(frames, as_json=as_json, with_scores=only_scores)
    if stop.is_set():
        raise RunError("interrupted before the end of the recordings")


def _writing_scores(frames: Iterable[Frame], path: Path, *, with_markers: bool) -> Iterator[Frame]:
    with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(("trial", "onset", "score", "cells", "problem", *["marker"] * with_markers))
        trial = -1
        for frame in frames:
            trial += isinstance(frame, TrialStart)
            if isinstance(frame, Score):
                row = trial, frame.onset, frame.value, " ".join(map(str, frame.cells)), _inert(frame.problem)
                table.writerow((*row, *[_inert(frame.marker)] * with_markers))
            yield frame


def _inert(text: str | None) -> str | None:
    """Text that a spreadsheet will not take for a formula."""
    is_formula = text and text.lstrip().startswith(("=", "+", "-", "@")) and not re.fullmatch(r"[-+][\d.]+", text)
    return f"'{text}" if is_formula else text
