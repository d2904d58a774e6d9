"""All that one node needs in order to run, in a form that can be sent to its process."""

import msgspec

from p300flow.core.findings import Findings
from p300flow.core.frames import Fitted, Update
from p300flow.core.montage import Montage
from p300flow.graph.registry import NodeSpec


class HandoverPlan(msgspec.Struct):
    # How things stand before the learner has said anything.
    first: Update
    # The seconds of signal after a trial's last flash that the learner needs.
    response_seconds: float


class NodePlan(msgspec.Struct):
    name: str
    spec: NodeSpec
    # What each output carries.
    outputs: dict[str, str]
    fitted: Fitted = {}
    # The inputs whose signal must first be matched to the model's montage.
    montages: dict[str, Montage] = {}
    # Whether the decisions or scores that reach this node are the run's results.
    reports: bool = False
    # What is known to be wrong from the start.
    findings: Findings = {}
    # In a run with a learner: what its source needs; the learner's input that its updates go back along;
    # the inputs that are given the first model's montage; and whether it drops its data until there is that model.
    handover: HandoverPlan | None = None
    answers: str | None = None
    awaiting: list[str] = []
    lacks_model: bool = False
    # Whether it processes the source's frames, in such a run, and has nothing to do with the decoder.
    is_aside: bool = False
