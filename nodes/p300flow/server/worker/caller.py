"""The innermost wrapper of every node, which keeps the promises of the node's contract."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from typing import Any

from msgspec.structs import replace

from p300flow.catalogue import PORT_KINDS
from p300flow.server.errors import InputError
from p300flow.server.findings import Finding, Findings, note
from p300flow.server.frames import Description, Frame, Revision
from p300flow.server.node import Node, Output, Sink, Source, addressed
from p300flow.server.plan import NodePlan
from p300flow.server.ports import carried, main_kind
from p300flow.server.wrapper import Wrapper

log = logging.getLogger(__name__)


class Caller(Wrapper):
    def __post_init__(self) -> None:
        # By input, as the node was given them.
        self._descriptions: dict[str, Description] = {}
        # The values that revisions have given its parameters. None before the first revision.
        self._settings: dict[str, Any] | None = None

    def hold(self, node: Node, plan: NodePlan, busy: Callable[[], AbstractContextManager[None]]) -> None:
        """busy: a block in which the node may take as long as it may to start."""
        self.node, self.plan, self.busy = node, plan, busy
        kinds = plan.inputs.values() if len(node.inputs) == 1 else ()
        self.passed_on = {frame_class for kind in kinds for frame_class in carried(kind).passed_on}
        # One that gives only frames of its own need know nothing of descriptions. Any other may hold one back.
        if kinds and all(main_kind(kind) not in PORT_KINDS for kind in plan.outputs.values()):
            self.passed_on.add(Description)

    def open(self) -> None:
        if isinstance(self.node, Sink):
            self.node.see_inputs({port: main_kind(kind) for port, kind in self.plan.inputs.items()})
        elif isinstance(self.node, Source):
            self.node.see_needed_outputs(self.plan.needed)
        self.node.open()

    def process(self, frame: Frame, port: str) -> Iterable[Output]:
        if type(frame) is Description:
            self._descriptions[port] = frame
        outputs = self.node.process(frame, port) or ()
        if type(frame) not in self.passed_on:
            return outputs
        # A user's node may pass on only the frames that it knows.
        outputs = list(outputs)
        return outputs if any(type(addressed(own)[1]) is type(frame) for own in outputs) else [*outputs, frame]

    def frames(self) -> Iterator[Output | None]:
        assert isinstance(self.node, Source)
        return self.node.frames()

    def held_back(self) -> Iterable[Output]:
        return ()

    def see_revision(self, revision: Revision) -> Iterable[Output]:
        named = revision.settings.get(self.plan.name, {})
        settings, before = {key: named[key] for key in named if key in self.plan.changeable}, self._settings or {}
        self._settings = settings
        with self.busy():
            if settings != before:
                self._set_or_else(before)
            self.node.see_revision(revision)
        return self.node.process(revision, self.node.ordered_by) if self.node.ordered_by else (revision,)

    def see_answer(self, frame: Frame) -> bool:
        return False

    def findings(self) -> Findings:
        return dict(self.node.findings)

    def facts(self) -> dict[str, Any]:
        return self.node.facts

    def describe_again(self) -> None:
        for port, description in self._descriptions.items():
            list(self.node.process(description, port) or ())

    def set_up_again(self) -> None:
        if self._settings is not None and self.plan.changeable:
            self._set_or_else({})

    def _set_or_else(self, earlier: dict[str, Any]) -> None:
        """What was tried out can still fail here: a file may have gone since, and a recording may say anything."""
        wanted = self._settings or {}
        if (error := self._refusal_of(wanted)) is None:
            note(self.node.findings, "settings", None)
            return
        # One at a time, so that a setting which has failed holds up no later one.
        kept = earlier
        for key, value in wanted.items():
            kept = kept if self._refusal_of(kept | {key: value}) else kept | {key: value}
        if self._refusal_of(kept):
            self._set(kept := {})
        self._settings = kept
        problem = f"The node {self.plan.name} goes on without its new settings, since {error}."
        log.error("%s", problem)
        note(self.node.findings, "settings", Finding(problem))

    def _refusal_of(self, settings: dict[str, Any]) -> InputError | None:
        try:
            self._set(settings)
        except InputError as error:
            return error
        return None

    def _set(self, settings: dict[str, Any]) -> None:
        checked = replace(self.plan.spec, parameters=self.plan.spec.parameters | settings).build()
        for key in self.plan.changeable:
            setattr(self.node, key, getattr(checked, key))
        self.node.see_settings()
