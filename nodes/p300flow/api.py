"""The functions behind the commands."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from threading import Event
from typing import Any, get_args

from p300flow.decoding.ends import with_source
from p300flow.decoding.learner.attaching import with_learner
from p300flow.decoding.model.imports import import_named
from p300flow.decoding.model.model import Model
from p300flow.decoding.model.pairing import load_pair
from p300flow.decoding.running.launch import launch, prepare_run
from p300flow.decoding.running.rehearsal import rehearse
from p300flow.decoding.structure import decoder_nodes, main_voter, needs_model, voters_of
from p300flow.decoding.training.training import fit_model
from p300flow.evaluation.person import Evaluation, evaluate_person
from p300flow.evaluation.sensors import CriterionName, SensorRanking, rank_sensors
from p300flow.io.loading import Recordings, as_list, load_calibration, load_recordings
from p300flow.io.sources.file import playing
from p300flow.io.sources.simulator import Simulator
from p300flow.server.errors import InputError, suggest
from p300flow.server.frames import Frame
from p300flow.server.graph.drawing import draw
from p300flow.server.graph.graph_file import graph_from_document, load_graph
from p300flow.server.graph.registry import NodeSpec
from p300flow.server.node import Source
from p300flow.server.plain import to_plain
from p300flow.trials.frames import Decision, Score, TrialStart
from p300flow.trials.layout import DEFAULT_LAYOUT, LayoutSpec
from p300flow.trials.markers.lookup import find_dialect
from p300flow.trials.recording import Recording

log = logging.getLogger(__name__)


def check(graph: str | Path, settings: Mapping[str, Any] | None = None, model: Model | str | Path | None = None) -> str:
    """Raise the InputError that `run` would as it starts, without starting a program or looking for a stream.

    Parameters
    ----------
    graph : str | path-like
        A graph file, or a shipped graph's name.
    settings : dict | None
        Changes to the nodes' parameters, such as `{"vote.confidence": 0.99}`.
    model : Model | path-like | None
        The model that it is to run with.

    Returns
    -------
    drawing : str
        Its nodes, parameters and edges.
    """
    loaded, trained = load_pair(graph, model, settings)
    if trained is None and needs_model(loaded) and not voters_of(loaded):
        log.info("to run, this graph needs --model")
    else:
        if trained is None and needs_model(loaded) and not loaded.live:
            log.info("to run, this graph needs --model, --calibrate or --learn")
        with_learner(loaded, trained, learn=False, calibrate=None, save_model=None)
    rehearse(prepare_run(loaded, trained))
    return draw(loaded)


def simulate(
    text: str, *, repetitions: int = 10, layout: LayoutSpec = DEFAULT_LAYOUT, seed: int = 0, sitting: int = 0
) -> Recording:
    """Simulate a person who copies a text at a row and column speller. It says nothing of real accuracy.

    Parameters
    ----------
    text : str
        What they copy. A symbol that is longer than a letter stands in brackets.
    repetitions : int
        How often each row and column flashes for one letter.
    layout : str | list
        The symbols, as rows.
    seed : int
        Picks the person.
    sitting : int
        Picks the noise and the order of the flashes, so that a test differs from its calibration.

    Returns
    -------
    recording : Recording
        Eight channels at 256 Hz, with targets.
    """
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
    """Fit a graph's decoder to a calibration.

    Parameters
    ----------
    recordings : path-like | Recording | mne.io.Raw | list of those
        At least two letters with targets.
    graph : str | path-like
        A graph file, or a shipped graph's name.
    settings : dict | None
        Changes to the nodes' parameters, such as `{"vote.confidence": 0.99}`.
    text : str | None
        The targets, where the recordings have none.
    channels : list of str | None
        The electrodes to use. By default it is all that carry EEG.
    layout, dialect
        As `read` takes them.

    Returns
    -------
    model : Model
        With an `estimate` of its accuracy, from five-fold cross-validation over whole letters.
    """
    loaded, calibration = load_calibration(recordings, graph, settings, text, layout, dialect)
    return fit_model(loaded, calibration, channels)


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
    """Decide each trial of some recordings, with a model's own graph.

    Parameters
    ----------
    recordings : path-like | Recording | mne.io.Raw | list of those
    model : Model | path-like
        It may be left out with `learn`.
    repetitions : int | None
        Decide on exactly this many, with no early stop.
    settings : dict | None
        Changes to the nodes' parameters, such as `{"vote.confidence": 0.99}`.
    layout, dialect
        As `read` takes them.
    inline : bool
        Run all nodes in this process. The decisions are the same.
    learn : bool
        Learn while spelling, from the model or from nothing.
    save_model : path-like | None
        Where to save what is learnt. No file is overwritten.

    Returns
    -------
    decisions : list of Decision
        One for each trial: a `symbol`, or the `reason` why there is none.
    """
    import_named(settings or {})
    trained = model if isinstance(model, Model | None) else Model.load(model)
    if trained and not voters_of(trained.graph):
        raise InputError("the model has no voter, so it decides nothing. `scores` gives its scores")
    frames = spell_frames(
        recordings,
        trained,
        repetitions=repetitions,
        settings=settings,
        layout=layout,
        dialect=dialect,
        inline=inline,
        learn=learn,
        save_model=save_model,
    )
    return [frame for frame in frames if isinstance(frame, Decision) and not frame.voter]


def scores(
    recordings: Recordings,
    model: Model | str | Path,
    *,
    settings: Mapping[str, Any] | None = None,
    layout: LayoutSpec | None = None,
    dialect: str | None = None,
) -> list[list[Score]]:
    """Score every flash of some recordings.

    Parameters
    ----------
    recordings : path-like | Recording | mne.io.Raw | list of those
    model : Model | path-like
    settings : dict | None
        Changes to the nodes' parameters, such as `{"vote.confidence": 0.99}`.
    layout, dialect
        As `read` takes them.

    Returns
    -------
    scores : list of list of Score
        For each trial, its flashes. A `value` above 0 is more like a target than not.
        A run with no letters comes in stretches, and with the graph `oddball` each score has its `marker`.
    """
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
    """Measure a graph's accuracy and speed for one person, on letters that it was not fitted on.

    Parameters
    ----------
    recordings : path-like | Recording | mne.io.Raw | list of those
        The calibration.
    test : the same
        The letters to test on. With none, the calibration's whole letters are cross-validated.
    graph : str | path-like
        A graph file, or a shipped graph's name.
    settings : dict | None
        Changes to the nodes' parameters, such as `{"vote.confidence": 0.99}`.
    text, test_text : str | None
        The targets of each, where the recordings have none.
    channels : list of str | None
        The electrodes to use. By default it is all that carry EEG.
    layout, dialect
        As `read` takes them.

    Returns
    -------
    evaluation : Evaluation
        With `auc`, `warnings`, and the accuracy and speed `by_repetitions`.
    """
    loaded, calibration = load_calibration(recordings, graph, settings, text, layout, dialect)
    held_out = load_calibration(test, graph, settings, test_text, layout, dialect)[1] if as_list(test) else []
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
    """Rank a calibration's electrodes by backward elimination [1]_.

    Parameters
    ----------
    recordings : path-like | Recording | mne.io.Raw | list of those
    criterion : str
        What a set of electrodes is judged by. docs/evaluating.md lists the choices.
    step : int | None
        How many are dropped at a time: by default 1, or 2 for the accuracy criteria.
    graph : str | path-like
        A graph file, or a shipped graph's name.
    text : str | None
        The targets, where the recordings have none.
    layout, dialect
        As `read` takes them.

    Returns
    -------
    ranking : SensorRanking
        With the `ranking`, best first, and the number of electrodes that is `suggested`.

    References
    ----------
    .. [1] H. Cecotti et al., "A robust sensor-selection method for P300 brain-computer interfaces", J. Neural Eng.
       8(1), 2011.
    """
    if criterion not in get_args(CriterionName):
        raise InputError(f"there is no criterion {criterion!r}. {suggest(criterion, get_args(CriterionName))}")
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
    import_named(settings or {})
    trained, items = model if isinstance(model, Model | None) else Model.load(model), as_list(recordings)
    decoder = trained.graph if trained else load_graph("default")
    for setting in trained.ignored if trained else ():
        if setting not in (settings or ()):
            log.warning("the model's %s is passed over, since only you may set that", setting)
    if items and all(isinstance(item, str | Path) for item in items):
        if not voters_of(decoder):
            dialect = dialect or getattr(next(iter(decoder.of_type(Source).values())), "dialect", None)
        reading = {"layout": layout, "dialect": dialect and to_plain(find_dialect(dialect))}
        source = NodeSpec("file_source", {"files": [*map(str, items)], **reading})
    elif items:
        source = playing(load_recordings(items, layout, dialect))
    else:
        raise InputError(f"recordings cannot be {recordings!r}. At least one is needed")
    if repetitions is not None:
        settings = {**(settings or {}), f"{main_voter(decoder)}.repetitions": repetitions}
    adjusted = graph_from_document(decoder.to_document(), settings)
    for key in settings or ():
        if key.partition(".")[0] not in decoder_nodes(adjusted):
            raise InputError(
                f"setting {key} would do nothing, since spelling from recordings replaces the graph's ends. "
                "Give a layout or a dialect as an option of its own"
            )
    graph = with_source(adjusted, source, scores=scores)
    graph = with_learner(graph, trained, learn=learn, calibrate=None, save_model=save_model)
    return launch(graph, trained, inline=inline, stop=stop, fixed=[*(settings or ())])
