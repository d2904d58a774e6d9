"""The functions behind the commands."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from threading import Event
from typing import Any, TypeAlias, get_args

from p300flow.core.errors import InputError, suggest
from p300flow.core.frames import Decision, Frame, Score, TrialStart
from p300flow.core.layout import DEFAULT_LAYOUT, LayoutSpec
from p300flow.core.plain import to_plain
from p300flow.core.recording import Recording
from p300flow.evaluation.person import Evaluation, evaluate_person
from p300flow.evaluation.sensors import CriterionName, SensorRanking, rank_sensors
from p300flow.formats.reading import read
from p300flow.graph.drawing import draw
from p300flow.graph.ends import with_source
from p300flow.graph.graph import Graph
from p300flow.graph.graph_file import graph_from_document, load_graph
from p300flow.graph.model import Model
from p300flow.graph.registry import NodeSpec
from p300flow.learning.attaching import with_learner
from p300flow.learning.settings import check_languages, check_trainable, reading_options
from p300flow.learning.training import fit_model, with_text
from p300flow.markers.lookup import find_dialect
from p300flow.runtime.launcher.launch import launch
from p300flow.sources.simulator import Simulator

log = logging.getLogger(__name__)

Recordings: TypeAlias = str | Path | Recording | Iterable[str | Path | Recording]


def check(graph: str | Path, settings: Mapping[str, Any] | None = None) -> str:
    """A drawing of the graph as text. Raises InputError if the graph cannot run."""
    loaded = load_graph(graph, settings)
    check_languages(loaded)
    return draw(loaded)


def simulate(
    text: str, *, repetitions: int = 10, layout: LayoutSpec = DEFAULT_LAYOUT, seed: int = 0, sitting: int = 0
) -> Recording:
    """A simulated person, picked by `seed`, copying a text. Another `sitting` has other noise."""
    return Simulator(text=text, repetitions=repetitions, layout=layout, seed=seed, sitting=sitting).recording()


def train(
    recordings: Recordings,
    *,
    graph: str | Path = "default",
    settings: Mapping[str, Any] | None = None,
    text: str | None = None,
    channels: Sequence[str] | None = None,
    layout: LayoutSpec | None = None,
    dialect: str | None = None,
) -> Model:
    """Fit a graph's decoder. `text` gives the targets, and `channels` the electrodes to use."""
    return fit_model(*load_calibration(recordings, graph, settings, text, layout, dialect), channels)


def spell(
    recordings: Recordings,
    model: Model | str | Path | None = None,
    *,
    repetitions: int | None = None,
    settings: Mapping[str, Any] | None = None,
    layout: LayoutSpec | None = None,
    dialect: str | None = None,
    inline: bool = False,
    learn: bool = False,
    save_model: str | Path | None = None,
) -> list[Decision]:
    """One decision for each trial, from the model's own graph. `settings` can change how its voter decides.

    With `learn` it learns as it spells, from the model or from nothing.
    """
    frames = spell_frames(
        recordings,
        model,
        repetitions=repetitions,
        settings=settings,
        layout=layout,
        dialect=dialect,
        inline=inline,
        learn=learn,
        save_model=save_model,
    )
    return [frame for frame in frames if isinstance(frame, Decision)]


def scores(
    recordings: Recordings,
    model: Model | str | Path,
    *,
    settings: Mapping[str, Any] | None = None,
    layout: LayoutSpec | None = None,
    dialect: str | None = None,
) -> list[list[Score]]:
    """For each trial, the score of each of its flashes."""
    trials: list[list[Score]] = []
    for frame in spell_frames(
        recordings, model, settings=settings, layout=layout, dialect=dialect, inline=True, scores=True
    ):
        if isinstance(frame, TrialStart):
            trials.append([])
        elif isinstance(frame, Score):
            trials[-1].append(frame)
    return trials


def evaluate(
    recordings: Recordings,
    test: Recordings = (),
    *,
    graph: str | Path = "default",
    settings: Mapping[str, Any] | None = None,
    text: str | None = None,
    test_text: str | None = None,
    channels: Sequence[str] | None = None,
    layout: LayoutSpec | None = None,
    dialect: str | None = None,
) -> Evaluation:
    """A graph's accuracy and speed for one person: on `test`, or else by cross-validation over whole letters."""
    loaded, calibration = load_calibration(recordings, graph, settings, text, layout, dialect)
    held_out = load_calibration(test, graph, settings, test_text, layout, dialect)[1] if _as_list(test) else []
    name = Path(calibration[0].name).name if calibration else ""
    return evaluate_person(name, str(graph), loaded, calibration, held_out, channels)


def sensors(
    recordings: Recordings,
    *,
    criterion: CriterionName = "ssnr-filtered",
    step: int | None = None,
    graph: str | Path = "cecotti-2011",
    text: str | None = None,
    layout: LayoutSpec | None = None,
    dialect: str | None = None,
) -> SensorRanking:
    """Rank a calibration's electrodes by backward elimination."""
    if criterion not in get_args(CriterionName):
        raise InputError(f"there is no criterion {criterion!r}. {suggest(criterion, get_args(CriterionName))}")
    if step is not None and step < 1:
        raise InputError(f"step must be 1 or more, not {step}")
    return rank_sensors(*load_calibration(recordings, graph, None, text, layout, dialect), criterion, step)


def spell_frames(
    recordings: Recordings,
    model: Model | str | Path | None,
    *,
    repetitions: int | None = None,
    settings: Mapping[str, Any] | None = None,
    layout: LayoutSpec | None = None,
    dialect: str | None = None,
    inline: bool = False,
    learn: bool = False,
    save_model: str | Path | None = None,
    scores: bool = False,
    stop: Event | None = None,
) -> Iterator[Frame]:
    if model is None and not learn:
        raise InputError("spelling needs a model: pass one with --model, or --learn to start from nothing")
    trained, items = None if model is None else _load_model(model), _as_list(recordings)
    decoder = trained.graph if trained else load_graph("default")
    if not all(isinstance(item, str | Path) for item in items):
        source = NodeSpec(
            "p300flow.sources.file:RecordingSource", {"recordings": load_recordings(items, layout, dialect)}
        )
    else:
        source = NodeSpec(
            "file_source",
            {
                "files": [str(item) for item in items],
                "layout": layout,
                "dialect": dialect and to_plain(find_dialect(dialect)),
            },
        )
    if repetitions is not None:
        settings = {**(settings or {}), f"{decoder.voter()}.repetitions": repetitions}
    adjusted = graph_from_document(decoder.to_document(), settings)
    for key in settings or ():
        if key.partition(".")[0] not in adjusted.decoder():
            raise InputError(
                f"setting {key} would do nothing, since spelling from recordings replaces the graph's ends. "
                "Give a layout or a dialect as an option of its own"
            )
    graph = with_source(adjusted, source, scores=scores)
    graph = with_learner(graph, trained, learn=learn, calibrate=None, save_model=save_model)
    return launch(graph, trained, inline=inline, stop=stop)


def load_calibration(
    recordings: Recordings,
    graph: str | Path,
    settings: Mapping[str, Any] | None,
    text: str | None,
    layout: LayoutSpec | None,
    dialect: str | None,
) -> tuple[Graph, list[Recording]]:
    loaded = load_graph(graph, settings)
    check_trainable(loaded)
    return loaded, with_text(load_recordings(recordings, *reading_options(loaded, settings, layout, dialect)), text)


def load_recordings(
    recordings: Recordings, layout: LayoutSpec | None = None, dialect: str | None = None
) -> list[Recording]:
    items = _as_list(recordings)
    if (layout or dialect) and all(isinstance(item, Recording) for item in items):
        log.warning("a Recording has its trials already, so the layout or dialect given is not used")
    return [
        recording
        for item in items
        for recording in ([item] if isinstance(item, Recording) else read(item, layout, dialect))
    ]


def _as_list(recordings: Recordings) -> list[Any]:
    return (
        [recordings]
        if isinstance(recordings, str | Path | Recording) or hasattr(recordings, "ch_names")
        else list(recordings)
    )


def _load_model(model: Model | str | Path) -> Model:
    return model if isinstance(model, Model) else Model.load(model)
