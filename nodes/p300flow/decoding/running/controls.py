"""Judges a request to change a running graph. What it allows, the source writes into each later trial's start."""

from collections.abc import Mapping
from typing import Any

from msgspec.structs import replace

from p300flow.decoding.language.model import check_language
from p300flow.decoding.model.checking import check_model
from p300flow.decoding.model.model import Model
from p300flow.decoding.structure import needs_model, voters_of
from p300flow.decoding.trainable import Teacher, Trainable
from p300flow.server.errors import InputError, blaming, suggest
from p300flow.server.graph.graph import Graph
from p300flow.server.links import wire
from p300flow.server.plain import to_plain
from p300flow.signal.montage import Montage, channel_key, some_names
from p300flow.trials.frames import Steering


def with_settings(steering: Steering, graph: Graph, settings: Mapping[str, Any]) -> Steering:
    changed = {name: dict(values) for name, values in steering.settings.items()}
    for setting, value in settings.items():
        name, _, key = setting.partition(".")
        if name not in graph.nodes:
            raise InputError(f"there is no node {name!r} to set. {suggest(name, graph.nodes)}")
        if key.partition(".")[0] not in (parameters := graph.parameters(name)):
            raise InputError(f"node {name!r} has no parameter {key!r}. {suggest(key, parameters)}")
        if key not in changeable(graph, name):
            is_fitted = isinstance(graph.nodes[name], Trainable) or any(
                name in graph.upstream(v) for v in voters_of(graph)
            )
            is_fitted &= needs_model(graph) and bool(graph.nodes[name].inputs) and name not in voters_of(graph)
            why = "the model was trained with it" if is_fitted else "the node takes it only as it starts"
            others = ", ".join(f"{other}.{key}" for other in graph.nodes for key in changeable(graph, other))
            raise InputError(f"{setting} cannot be changed in a run, since {why}. These can: {others or 'none'}")
        changed.setdefault(name, {})[key] = value
    for name, values in changed.items():
        with blaming(f"node {name!r}"):
            node = replace(graph.specs[name], parameters=graph.specs[name].parameters | values).build()
            if language := getattr(node, "language", None):
                check_language(language)
        changed[name] = {key: to_plain(getattr(node, key)) for key in values}
    return replace(steering, settings=changed)


def changeable(graph: Graph, name: str) -> tuple[str, ...]:
    return graph.nodes[name].changeable if _sees_trials(graph, name) else ()


def with_model(steering: Steering, graph: Graph, path: str, montage: Montage | None) -> Steering:
    """montage: that of the model in use."""
    if montage is None:
        raise InputError("the run has no model to replace: let it calibrate, or start it again with --model")
    check_model(model := Model.load(path))
    decoder = model.decoder_for(graph)
    _refuse_models_of_signal(graph)
    if _gist(decoder.montage) != _gist(montage):
        ours, theirs = (
            f"{some_names(own.channels)} at {own.rate:g} Hz in {own.unit}" for own in (montage, model.montage)
        )
        raise InputError(f"the run decodes {ours}, and that model takes {theirs}. Start the run again with --model")
    return replace(steering, model=wire.encode(decoder), n_models=steering.n_models + 1)


def with_new_person(steering: Steering, graph: Graph, montage: Montage | None) -> Steering:
    if not graph.of_type(Teacher):
        raise InputError(
            "this run cannot calibrate, since it was started with --model alone. Give it the new person's model with "
            "`control model`, or start it with --learn or --calibrate"
        )
    if montage is None:
        raise InputError("the run has no model yet, so start it again for the new person")
    _refuse_models_of_signal(graph)
    return replace(steering, model=None, n_models=steering.n_models + 1, person=steering.person + 1)


def _refuse_models_of_signal(graph: Graph) -> None:
    for name, node in graph.of_type(Trainable).items():
        if node.needs_model and not _sees_trials(graph, name):
            raise InputError(
                f"node {name!r} is trained and comes before the epocher, so it cannot change between trials"
            )


def _sees_trials(graph: Graph, name: str) -> bool:
    return any(graph.kinds[port] in ("events", "epochs", "scores") for port in graph.inputs(name).values())


def _gist(montage: Montage) -> object:
    return [*map(channel_key, montage.channels)], round(montage.rate), montage.unit
