"""Makes each node's plan from a graph and a model."""

from collections.abc import Sequence

from p300flow.decoding.model.model import Model
from p300flow.decoding.structure import decoder_nodes, main_voter, voters_of
from p300flow.decoding.trainable import Teacher, Trainable
from p300flow.server.errors import InputError
from p300flow.server.graph.graph import Graph, Port
from p300flow.server.node import Sink
from p300flow.server.worker.node_plan import HandoverPlan, NodePlan


def plan_nodes(
    graph: Graph, model: Model | None = None, *, split: bool = False, fixed: Sequence[str] = ()
) -> dict[str, NodePlan]:
    """With `split`, the graph's hosts run apart, and each reports the results that reach it.

    fixed: the `NODE.KEY`s that a recording's changes are not to override.
    """
    plans = {name: NodePlan(name, graph.specs[name], graph.outputs(name)) for name in graph.nodes}
    for name, plan in plans.items():
        plan.is_live = graph.live
        # The launcher's own copy of a node says how long that may take.
        graph.nodes[name].see_run(is_live=graph.live)
        plan.inputs = {port: graph.kinds[output] for port, output in graph.inputs(name).items()}
        plan.is_second_voter = name in voters_of(graph)[1:]
        plan.fixed = [setting.partition(".")[2] for setting in fixed if setting.startswith(f"{name}.")]
    sinks = [name for name in graph.of_type(Sink) if not graph.is_observer(name)]
    reporters = {
        (output, split and graph.host_of(name)): name
        for name in sinks
        for output in graph.inputs(name).values()
        if graph.kinds[output] in ("decisions", "scores")
    }
    for name in reporters.values():
        plans[name].reports = True
    for name, learner in graph.of_type(Teacher).items():
        plans[name].answers = "events"
        source = graph.inputs(name)["events"].node
        plans[source].handover = HandoverPlan(
            learner.first_update(), learner.response_seconds(), learner.update_for_a_new_person()
        )
        for port, kind in graph.kinds.items():
            if kind == "signal":
                plans[port.node].outputs[port.name] += "+p300flow.trials.ports:FIRST_MODEL"
        for port in graph.entries():
            plans[port.node].is_aside = not (graph.upstream(port.node) | {port.node}) & set(decoder_nodes(graph))
        for port in _signal_entries(graph) if model is None else ():
            plans[port.node].awaiting.append(port.name)
        for other, node in graph.of_type(Trainable).items():
            plans[other].lacks_model = model is None and node.needs_model
    for port, output in graph.feeds.items():
        plans[port.node].inputs[port.name] = plans[output.node].outputs[output.name]
    if model is None:
        return plans
    fitted = model.fitted_for(graph)
    for name, node in graph.of_type(Trainable).items():
        if node.needs_model and name not in fitted:
            raise InputError(f"the model holds nothing for node {name!r}")
        plans[name].fitted = fitted.get(name, {})
    # A learner tells of whichever model is in use.
    plans[main_voter(graph)].tells_of_model = not graph.of_type(Teacher)
    plans[main_voter(graph)].calibration = model.estimate.finding()
    for port in _signal_entries(graph):
        plans[port.node].montages[port.name] = model.montage
        plans[graph.feeds[port].node].model_channels = model.montage.channels
    return plans


def _signal_entries(graph: Graph) -> list[Port]:
    decoder = decoder_nodes(graph)
    return [port for port in graph.entries() if port.node in decoder and graph.kinds[graph.feeds[port]] == "signal"]
