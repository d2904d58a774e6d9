"""What may stand between a node and the server, with the node's own interface."""

from collections.abc import Iterable, Iterator
from typing import Any

import msgspec

from p300flow.server.findings import Findings
from p300flow.server.frames import Frame, Revision
from p300flow.server.graph.registry import NodeSpec
from p300flow.server.node import Node, Output
from p300flow.server.plan import NodePlan


class Wrapper(msgspec.Struct, dict=True):
    """Each method calls that of `inner`, and a subclass adds what it has to around that.

    As in a node, annotated fields are parameters. Attributes whose names begin with `_` are its state, which must be
    plain data, and is restored after a restart.
    """

    def wrap(self, inner: "Wrapper", node: Node, plan: NodePlan) -> None:
        self.inner, self.node, self.plan = inner, node, plan
        if type(self).process is Wrapper.process:
            # Spares each frame a call.
            vars(self)["process"] = inner.process

    def open(self) -> None:
        self.inner.open()

    def process(self, frame: Frame, port: str) -> Iterable[Output]:
        return self.inner.process(frame, port)

    def frames(self) -> Iterator[Output | None]:
        return self.inner.frames()

    def held_back(self) -> Iterable[Output]:
        """What must still go out, now that the node's streams are about to end."""
        return self.inner.held_back()

    def see_revision(self, revision: Revision) -> Iterable[Output]:
        """Put a revision in force, and give it back to be sent on."""
        return self.inner.see_revision(revision)

    def see_answer(self, frame: Frame) -> bool:
        """Take a frame that a receiver has sent back, and say whether it is of any use."""
        return self.inner.see_answer(frame)

    def findings(self) -> Findings:
        return self.inner.findings()

    def facts(self) -> dict[str, Any]:
        return self.inner.facts()

    def state(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name.startswith("_")}

    def spec(self) -> NodeSpec:
        """How a plan names this wrapper."""
        return NodeSpec(f"{type(self).__module__}:{type(self).__name__}", msgspec.structs.asdict(self))
