"""Decides whether a run learns, and if so adds the learner to its graph."""

import time
from pathlib import Path

from p300flow.catalogue import LEARNER
from p300flow.decoding.ends import with_observer, with_source
from p300flow.decoding.learner.refitted_nodes import adapting_scorers, epochs_port, keep_networks, refitted_nodes
from p300flow.decoding.model.model import Model
from p300flow.decoding.structure import decoder_nodes, needs_model, voters_of
from p300flow.decoding.trainable import Trainable
from p300flow.server.errors import InputError
from p300flow.server.files import check_destination
from p300flow.server.graph.graph import Graph
from p300flow.server.graph.registry import NodeSpec


def with_learner(
    graph: Graph, model: Model | None, *, learn: bool, calibrate: int | None, save_model: str | Path | None
) -> Graph:
    """The graph with a learner beside its decoder, if it has anything to learn."""
    if model is None and not needs_model(graph):
        return graph
    learn |= model is not None and bool(voters_of(graph) and adapting_scorers(graph))
    if model and not (learn or calibrate):
        if save_model:
            raise InputError("there is nothing new to save: a run with a model learns only with --learn or --calibrate")
        return graph
    if not voters_of(graph):
        raise InputError(
            "a graph with no voter does not learn during a run. Make a model from a recording with "
            "`p300flow train --graph`, and pass --model"
        )
    # Only now, since a run that learns nothing is spared its memory.
    from p300flow.decoding.training.requirements import check_trainable

    decoder = with_source(graph, NodeSpec("file_source"))
    start = model.decoder_for(decoder) if model else None
    keep_networks(decoder, start)
    check_trainable(decoder)
    refitted = refitted_nodes(decoder)
    if (learn or model) and not refitted:
        raise InputError("the graph has no node that turns epochs into scores, so it cannot learn during a run")
    for name, node in decoder.of_type(Trainable).items():
        if learn and not (model or calibrate) and node.needs_model and name not in refitted:
            raise InputError(
                f"this graph cannot start from nothing, since its node {name!r} does not come after the one "
                "epocher. Use a graph that extends `default`, or calibrate first"
            )
    if model is None and (calibrate or not learn):
        save_model = save_model or time.strftime("p300flow-%Y%m%d-%H%M%S.model")
    if save_model:
        check_destination(Path(save_model))
    parameters = {
        "graph": decoder.to_document(),
        "start": start,
        "learn": learn,
        "letters": calibrate,
        "model_path": save_model and str(save_model),
    }
    spec = NodeSpec(LEARNER, parameters)
    return with_observer(graph, "learn", spec, {"epochs": epochs_port(decoder)}, beside=decoder_nodes(graph)[0])
