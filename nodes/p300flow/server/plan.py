"""All that one node needs in order to run, in a form that can be sent to its process."""

import msgspec

from p300flow.server.frames import End, Frame
from p300flow.server.graph.graph import Graph
from p300flow.server.graph.registry import NodeSpec
from p300flow.server.ports import carried


class NodePlan(msgspec.Struct):
    name: str
    spec: NodeSpec
    # The kind of each input that is connected, and of each output.
    inputs: dict[str, str]
    outputs: dict[str, str]
    # What stands around the node, the innermost first.
    wrappers: list[NodeSpec] = []
    is_live: bool = False
    # Whether the results that reach this sink are the run's.
    reports: bool = False
    # The input whose revisions it takes in, and the parameters that those may change.
    revised_by: str | None = None
    changeable: tuple[str, ...] = ()
    # A source's outputs that feed more than observers.
    needed: tuple[str, ...] = ()

    @classmethod
    def of(cls, graph: Graph, name: str) -> "NodePlan":
        """Several inputs may interleave in any way, so such a node takes no revision unless one sets its order."""
        inputs = {port: graph.kinds[output] for port, output in graph.inputs(name).items()}
        plan = cls(name, graph.specs[name], inputs, graph.outputs(name), changeable=graph.nodes[name].changeable)
        plan.revised_by = next(iter(inputs)) if len(inputs) == 1 else graph.nodes[name].ordered_by
        plan.needed = () if inputs else graph.needed_outputs(name)
        return plan

    def routes(self) -> dict[type[Frame], list[str]]:
        """The outputs that carry each class of frame. The end of a stream is not the node's to send."""
        routes: dict[type[Frame], list[str]] = {}
        for port, kind in self.outputs.items():
            for frame_class in set(carried(kind).frames) - {End}:
                routes.setdefault(frame_class, []).append(port)
        return routes
