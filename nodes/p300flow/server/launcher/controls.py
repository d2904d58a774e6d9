"""Judges the changes that `control` asks for."""

import json
from collections.abc import Mapping
from typing import Any

from msgspec.structs import replace

from p300flow.server.errors import InputError, blaming, suggest
from p300flow.server.frames import Revision
from p300flow.server.graph.graph import Graph
from p300flow.server.plain import to_plain
from p300flow.server.plan import NodePlan


class Controls:
    """Knows how to change nodes' parameters. A subclass may know other actions."""

    def __init__(self, graph: Graph, plans: Mapping[str, NodePlan]) -> None:
        self.graph, self.plans = graph, plans
        self.when = "from now on"
        # The settings that have been accepted.
        self._accepted = Revision()

    def change_settings(self, settings: Mapping[str, Any]) -> tuple[Revision, str]:
        """The change for those values of `NODE.KEY`, and what the log is to say of it."""
        by_node: dict[str, dict[str, Any]] = {}
        for setting, value in settings.items():
            name, _, key = setting.partition(".")
            self._refuse_unless_changeable(name, key)
            by_node.setdefault(name, {})[key] = value
        for name, values in by_node.items():
            with blaming(f"node {name!r}"):
                node = self._changed(name, Revision(settings=by_node)).spec.build()
            by_node[name] = {key: to_plain(getattr(node, key)) for key in values}
        return Revision(settings=by_node), ", ".join(f"{key} is {json.dumps(own)}" for key, own in settings.items())

    def act(self, action: tuple[str, ...], number: int, in_force: Revision) -> tuple[Revision, str]:
        """The same for another action. number: that of the request. in_force: the source's latest revision."""
        raise InputError(f"this run has no control {action[0]!r}")

    def to_try_out(self, change: Revision) -> list[NodePlan]:
        """The nodes that would have to load something for that change, with their new settings."""
        nodes = self.graph.nodes
        return [
            self._changed(name, change) for name, own in change.settings.items() if own.keys() & nodes[name].tried_out
        ]

    def accept(self, change: Revision) -> None:
        self._accepted = self._accepted.merged(Revision(settings=change.settings))

    def changeable(self, name: str) -> tuple[str, ...]:
        """Nothing, unless revisions reach the node from its source."""
        plan = self.plans[name]
        while plan.revised_by:
            plan = self.plans[self.graph.inputs(plan.name)[plan.revised_by].node]
        return () if plan.inputs else self.plans[name].changeable

    def why_fixed(self, name: str, key: str) -> str:
        if key in self.plans[name].changeable:
            return "changes do not pass a node with several inputs"
        return "the node takes it only as it starts"

    def _refuse_unless_changeable(self, name: str, key: str) -> None:
        nodes = self.graph.nodes
        if name not in nodes:
            raise InputError(f"there is no node {name!r} to set. {suggest(name, nodes)}")
        if key.partition(".")[0] not in (parameters := nodes[name].__struct_fields__):
            raise InputError(f"node {name!r} has no parameter {key!r}. {suggest(key, parameters)}")
        if key not in self.changeable(name):
            others = ", ".join(f"{other}.{own}" for other in nodes for own in self.changeable(other)) or "none"
            why = self.why_fixed(name, key)
            raise InputError(f"{name}.{key} cannot be changed in a run, since {why}. These can: {others}")

    def _changed(self, name: str, change: Revision) -> NodePlan:
        plan, settings = self.plans[name], self._accepted.merged(change).settings[name]
        return replace(plan, spec=replace(plan.spec, parameters=plan.spec.parameters | settings), wrappers=[])
