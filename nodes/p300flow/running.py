"""`run`, apart from the rest of the API, so that a live graph's launcher does not load what only files need."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from threading import Event
from typing import Any

from p300flow.decoding.ends import with_recorders
from p300flow.decoding.learner.attaching import with_learner
from p300flow.decoding.model.model import Model
from p300flow.decoding.model.pairing import load_pair
from p300flow.decoding.running.launch import launch
from p300flow.decoding.structure import needs_model, voters_of
from p300flow.server.errors import InputError
from p300flow.server.launcher.launch import find_place
from p300flow.trials.frames import Decision, Score


def run(
    graph: str | Path,
    model: Model | str | Path | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    record: str | Path | None = None,
    calibrate: int | None = None,
    learn: bool = False,
    save_model: str | Path | None = None,
    host: str | None = None,
    key: str | Path | None = None,
    insecure: bool = False,
    monitor: str | int | None = None,
    inline: bool = False,
    stop: Event | None = None,
    name: str | None = None,
) -> Iterator[Any]:
    """Run a graph while its decisions are read, until its sources end or `stop` is set.

    Parameters
    ----------
    graph : str | path-like
        A graph file, or a shipped graph's name.
    model : Model | path-like | None
        Without one, a live graph calibrates first, until the front end says that it is done.
    settings : dict | None
        Changes to the nodes' parameters, such as `{"vote.confidence": 0.99}`.
    record : path-like | None
        An XDF file for all channels, the markers and the decisions. Any further source gets one with its name added.
    calibrate : int | None
        Calibrate on the first so many letters that have targets.
    learn : bool
        Learn while spelling, from the model or from nothing.
    save_model : path-like | None
        Where to save what is learnt. No file is overwritten.
    host : str | None
        Run only this host's nodes.
    key : path-like | None
        That host's key file, by default `keys/HOST.key`.
    insecure : bool
        Link hosts without keys.
    monitor : int | str | None
        The `PORT` or `HOST:PORT` at which to serve the operator's page.
    inline : bool
        Run all nodes in this process.
    stop : threading.Event | None
        Ends the run once it is set. So does closing the iterator.
    name : str | None
        A name by which `status`, `control` and `tap` tell this run from others.

    Returns
    -------
    decisions : iterator of Decision
        One for each trial, as it is decided. With a model and no voter, as in `oddball`, a `Score` for each stimulus.
    """
    loaded, trained = load_pair(graph, model, settings)
    if record is not None:
        loaded = with_recorders(loaded, Path(record))
    if model is None and needs_model(loaded) and not (loaded.live or calibrate or learn):
        raise InputError(f"graph {graph} needs a model: make one with `p300flow train`, and pass --model")
    loaded = with_learner(loaded, trained, learn=learn, calibrate=calibrate, save_model=save_model)
    if inline and host:
        raise InputError("a run is either inline or split over hosts")
    if monitor is not None:
        from p300flow.monitor.node import with_monitor

        model_name = "Given to the run" if isinstance(model, Model) else str(model)
        loaded = with_monitor(
            loaded, str(monitor), trained, graph_name=str(graph), model_name=model_name, letters=calibrate
        )
    place = find_place(loaded, host, key, insecure=insecure)
    frames = launch(loaded, trained, inline=inline, stop=stop, place=place, name=name)
    wanted = Score if trained and not voters_of(loaded) else Decision
    return (frame for frame in frames if isinstance(frame, wanted))
