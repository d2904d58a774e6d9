"""All that one node needs in order to run, in a form that can be sent to its process."""

import msgspec

from p300flow.core.findings import Findings
from p300flow.core.frames import Fitted
from p300flow.core.montage import Montage
from p300flow.graph.registry import NodeSpec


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
