"""All that one node needs in order to run, in a form that can be sent to its process."""

import msgspec

from p300flow.server.findings import Finding
from p300flow.server.frames import Fitted
from p300flow.server.graph.registry import NodeSpec
from p300flow.signal.montage import Montage
from p300flow.trials.learning_frames import Update


class HandoverPlan(msgspec.Struct):
    # How things stand before the learner has said anything.
    first: Update
    # The seconds of signal after a trial's last flash that the learner needs.
    response_seconds: float
    # How things stand for a new person.
    anew: Update


class NodePlan(msgspec.Struct):
    name: str
    spec: NodeSpec
    # What each output carries.
    outputs: dict[str, str]
    fitted: Fitted = {}
    is_live: bool = False
    # What each input that is connected carries. By default all are.
    inputs: dict[str, str] = {}
    # The inputs whose signal must first be matched to the model's montage.
    montages: dict[str, Montage] = {}
    # For a source that feeds such an input: the channels of that montage.
    model_channels: tuple[str, ...] = ()
    # Whether the decisions or scores that reach this node are the run's results.
    reports: bool = False
    # Whether it is the one to tell what is wrong with the model, and what that is at first.
    tells_of_model: bool = False
    calibration: Finding | None = None
    # In a run with a learner: what its source needs; the learner's input that its updates go back along;
    # the inputs that are given the first model's montage; and whether it drops its data until there is that model.
    handover: HandoverPlan | None = None
    answers: str | None = None
    awaiting: list[str] = []
    lacks_model: bool = False
    # Whether it processes the source's frames, in such a run, and has nothing to do with the decoder.
    is_aside: bool = False
    # Whether it is a voter other than the main one.
    is_second_voter: bool = False
    # The parameters that the user has set for this playing, whatever a recording says was changed in its run.
    fixed: list[str] = []
