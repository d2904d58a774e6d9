"""Puts a model into the plans of a graph's nodes, as the wrappers that each of them needs."""

from collections.abc import Sequence

from p300flow.decoding.learner.base import BaseLearner
from p300flow.decoding.model.model import Model
from p300flow.decoding.running.node_wrapping import OF_TRIALS, wrap_node
from p300flow.decoding.running.trial_reviser import TrialReviser
from p300flow.decoding.running.wrappers import (
    Aside,
    Conforming,
    SecondVoter,
    TellingOfModel,
    UntilTrained,
    WantingChannels,
)
from p300flow.decoding.structure import decoder_ends, decoder_nodes, voters_of
from p300flow.decoding.trainable import Trainable
from p300flow.server.graph.graph import Graph
from p300flow.server.launcher.launch import plan_nodes
from p300flow.server.node import AUX, Sink, Source, has_aux
from p300flow.server.plan import NodePlan
from p300flow.server.reviser import Reviser
from p300flow.server.wrapper import Wrapper
from p300flow.signal.auxiliary import AuxOutput
from p300flow.signal.montage import Montage

FIRST_MODEL = "p300flow.trials.ports:FIRST_MODEL"


def plan_run(
    graph: Graph, model: Model | None = None, *, split: bool = False, fixed: Sequence[str] = ()
) -> dict[str, NodePlan]:
    """With `split`, the graph's hosts run apart, and each reports the results that reach it.

    fixed: the `NODE.KEY`s that a recording's changes are not to override.
    """
    plans, fitted = plan_nodes(graph), model.complete_for(graph) if model else {}
    for name, plan in plans.items():
        wrap_node(plan, graph, fitted.get(name, {}))
        if has_aux(graph.nodes[name]):
            plan.wrappers.append(AuxOutput().spec())
        plan.changeable = tuple(key for key in plan.changeable if f"{name}.{key}" not in fixed)
    for name in _reporters(graph, split=split):
        plans[name].reports = True
    for name in voters_of(graph)[1:]:
        plans[name].wrappers.append(SecondVoter().spec())
    learners = graph.of_type(BaseLearner)
    if learners:
        _plan_learning(graph, plans, has_model=model is not None)
    elif model:
        # A learner would tell of whichever model is in use.
        plans[decoder_ends(graph)[0]].wrappers.append(TellingOfModel(model.estimate.finding()).spec())
    if model or learners:
        _plan_conforming(graph, plans, model.montage if model else None)
    handovers = {graph.inputs(name)["events"].node: _handover(node) for name, node in learners.items()}
    for name in graph.of_type(Source):
        plans[name].wrappers.append((handovers.get(name) or _reviser(graph, name)).spec())
    return plans


def _reporters(graph: Graph, *, split: bool) -> list[str]:
    """One sink for each output of decisions or scores."""
    sinks = {
        (output, split and graph.host_of(name)): name
        for name in graph.of_type(Sink)
        for output in graph.inputs(name).values()
        if graph.kinds[output] in ("decisions", "scores") and not graph.is_observer(name)
    }
    return list(sinks.values())


def _plan_learning(graph: Graph, plans: dict[str, NodePlan], *, has_model: bool) -> None:
    decoder = set(decoder_nodes(graph))
    for name in {port.node for port in graph.entries()}:
        if not (graph.upstream(name) | {name}) & decoder:
            plans[name].wrappers.append(Aside().spec())
    for name, node in graph.of_type(Trainable).items():
        if node.needs_model and not has_model:
            plans[name].wrappers.append(UntilTrained().spec())
    for plan in plans.values():
        for ports in (plan.inputs, plan.outputs):
            ports |= {port: f"signal+{FIRST_MODEL}" for port, kind in ports.items() if kind == "signal"}


def _plan_conforming(graph: Graph, plans: dict[str, NodePlan], montage: Montage | None) -> None:
    decoder = decoder_nodes(graph)
    for port in graph.entries():
        role = graph.source_role(source := graph.feeds[port]) if port.node in decoder else None
        if role == AUX and not montage:
            # It gets no montage, but comes again with the signal from before the first model.
            plans[port.node].wrappers.append(Conforming(port.name, None).spec())
        elif role == "signal":
            plans[port.node].wrappers.append(Conforming(port.name, montage).spec())
            if montage:
                plans[source.node].wrappers.append(WantingChannels(montage.channels).spec())


def _handover(learner: BaseLearner) -> Wrapper:
    # Only now, since a run that learns nothing is spared its memory.
    from p300flow.decoding.running.handover import Handover

    first, anew = learner.first_update(), learner.update_for_a_new_person()
    return Handover(first=first, anew=anew, response_seconds=learner.response_seconds())


def _reviser(graph: Graph, source: str) -> Wrapper:
    """A graph that has nothing to do with trials or models gets the server's own."""
    has_trials = any(graph.outputs(source)[port] in OF_TRIALS for port in graph.needed_outputs(source))
    return TrialReviser(has_trials) if has_trials or graph.of_type(Trainable) else Reviser()
