"""Starts a graph with its model."""

import logging
from collections.abc import Iterator, Sequence
from threading import Event

from p300flow.decoding.ends import with_aux_observed, with_consoles
from p300flow.decoding.model.checking import check_model
from p300flow.decoding.model.estimate import NO_RESPONSE
from p300flow.decoding.model.model import Model
from p300flow.decoding.running.controls import ModelControls
from p300flow.decoding.running.planning import plan_run
from p300flow.decoding.structure import voters_of
from p300flow.server.frames import Frame
from p300flow.server.graph.graph import Graph
from p300flow.server.launcher.controls import Controls
from p300flow.server.launcher.launch import start
from p300flow.server.launcher.wiring import Place

log = logging.getLogger(__name__)


def launch(
    graph: Graph,
    model: Model | None,
    *,
    inline: bool,
    stop: Event | None = None,
    place: Place | None = None,
    name: str | None = None,
    fixed: Sequence[str] = (),
) -> Iterator[Frame]:
    """The decisions and scores that reach the sinks. Closing the iterator ends the run.

    fixed: as `plan_run` takes it.
    """
    controls = prepare_run(graph, model, split=place is not None, fixed=fixed)
    return start(controls, inline=inline, stop=stop, place=place, name=name)


def prepare_run(graph: Graph, model: Model | None, *, split: bool = False, fixed: Sequence[str] = ()) -> Controls:
    """The graph as it will run, with its plans. It refuses a model that cannot be run, and warns of what is lacking."""
    if model:
        check_model(model)
        if model.estimate.response_found is False and voters_of(graph):
            log.warning("%s", NO_RESPONSE)
    graph = with_aux_observed(with_consoles(graph))
    plans = plan_run(graph, model, split=split, fixed=fixed)
    for name, plan in plans.items():
        is_scorer = "epochs" in plan.inputs.values() and "scores" in plan.outputs.values()
        if is_scorer and voters_of(graph) and graph.nodes[name].is_tried_at_delays is None:
            log.warning(
                "a change in the screen's delay is not followed, since node %r scores each epoch only once. Give its "
                "class `is_tried_at_delays = True` to have copies of it score other delays too, or False to do without",
                name,
            )
    return ModelControls(graph, plans, model.montage if model else None)
