"""The wrappers that a node needs wherever it runs, in training as in a run."""

from p300flow.catalogue import BUILT_IN
from p300flow.decoding.running.at_delays import AtDelays
from p300flow.decoding.running.wrappers import BetweenTrials, KeepingMarkers, WithArrays
from p300flow.decoding.structure import voters_of
from p300flow.decoding.trainable import Trainable
from p300flow.server.frames import Fitted
from p300flow.server.graph.graph import Graph
from p300flow.server.graph.registry import NodeSpec
from p300flow.server.plan import NodePlan
from p300flow.signal.nan_watch import NanWatch

OF_TRIALS = ("events", "epochs", "scores")
OF_FLASHES = {"epochs", "scores"}


def plan_alone(graph: Graph, name: str, fitted: Fitted) -> NodePlan:
    """For a node that is to be given whole streams, outside any run."""
    return wrap_node(NodePlan.of(graph, name), graph, fitted)


def wrap_node(plan: NodePlan, graph: Graph, fitted: Fitted) -> NodePlan:
    node, kinds = graph.nodes[plan.name], plan.outputs.values()
    if isinstance(node, Trainable):
        plan.wrappers.append(WithArrays(fitted).spec())
    if node.is_tried_at_delays and "scores" in kinds:
        plan.wrappers.append(AtDelays().spec())
    if {*kinds} & OF_FLASHES and {*plan.inputs.values()} & OF_FLASHES and not voters_of(graph):
        plan.wrappers.append(KeepingMarkers().spec())
    if plan.inputs and "signal" in kinds and not is_our_own(plan.spec):
        plan.wrappers.append(NanWatch().spec())
    trial_inputs = [port for port, kind in plan.inputs.items() if kind in OF_TRIALS]
    if trial_inputs and len(plan.inputs) > 1:
        plan.revised_by = trial_inputs[0]
        if {*kinds} & {*OF_TRIALS}:
            plan.wrappers.append(BetweenTrials().spec())
    return plan


def is_our_own(spec: NodeSpec) -> bool:
    """Whether we know all that a node does. Any other may do more than compute, and takes no known care of NaN."""
    return spec.type in BUILT_IN and not spec.type.startswith("command")
