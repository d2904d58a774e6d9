"""Answers the requests of `control` and `tap`, for a supervisor, which it never keeps waiting for a tryout."""

import sys
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from p300flow.server.errors import InputError, suggest
from p300flow.server.frames import Revision
from p300flow.server.graph.graph import Port
from p300flow.server.launcher.child import Child
from p300flow.server.launcher.controls import Controls
from p300flow.server.launcher.member import Member
from p300flow.server.launcher.requests import ANSWER_SECONDS, Request, reply_to, waiting_requests
from p300flow.server.launcher.starting import Starter
from p300flow.server.launcher.status import Change
from p300flow.server.links import wire
from p300flow.server.memory import Memory, Remembered
from p300flow.server.node import AUX
from p300flow.server.packing import pack
from p300flow.server.reviser import latest_revision, request_key
from p300flow.server.worker import control

# The name of the process, which no node's can have.
TRYOUT = "(tryout)"
# A change is refused while whoever asked for it is still waiting to hear.
JUDGING_SECONDS = ANSWER_SECONDS - 5
# Bounds the status of a run that a script steers all day.
MOST_CHANGES = 20


@dataclass
class _Asked:
    path: Path
    request: Request
    deadline: float
    # Once it has been judged: the change, and what the log is to say of it.
    change: Revision | None = None
    sentence: str = ""
    tryout: Child | None = None
    reports: list[control.Report | None] = field(default_factory=list)


class RequestDesk:
    def __init__(
        self,
        controls: Controls,
        members: Mapping[str, Member],
        starter: Starter,
        run_id: str,
        log: Callable[[str], None],
    ) -> None:
        self._graph, self._controls, self._members = controls.graph, controls, members
        self._starter, self._run_id, self._log = starter, run_id, log
        self._sources = [member for member in members.values() if member.source]
        self._asked: deque[_Asked] = deque()
        self._accepted: list[Change] = []

    def serve(self) -> None:
        for path, request in waiting_requests(self._run_id):
            if request.tap:
                self._answer_tap(path, request.tap, is_renewal=request.is_renewal)
            else:
                self._asked.append(_Asked(path, request, time.monotonic() + JUDGING_SECONDS))
        while self._asked:
            asked, refusal = self._asked[0], None
            try:
                if not self._is_ready(asked):
                    return
                self._accept(asked)
            except InputError as error:
                refusal = str(error)
            except Exception as error:  # A user's node or file can fail in any way, and the run must go on.
                refusal = f"{type(error).__name__}: {error}"
            self._end_tryout(self._asked.popleft())
            reply_to(asked.path, refusal)

    def changes(self) -> list[Change]:
        """The latest that have been accepted, the last one last."""
        if waiting := [change for change in self._accepted[-MOST_CHANGES:] if not change.is_in_force]:
            n_taken, _ = self._latest_revision()
            for change in waiting:
                change.is_in_force = change.number <= n_taken
        return self._accepted[-MOST_CHANGES:]

    def close(self) -> None:
        for asked in self._asked:
            self._end_tryout(asked)

    def _is_ready(self, asked: _Asked) -> bool:
        """Whether a change can be made, or must still wait for its tryout. Raises InputError if it is refused."""
        if time.monotonic() > asked.deadline:
            raise InputError(f"the change is not made, since it would hold the run up for over {JUDGING_SECONDS:g} s")
        if asked.change is None:
            asked.change, asked.sentence = self._judge(asked.request)
            if plans := self._controls.to_try_out(asked.change):
                assignment = control.Assignment(plans, {}, 0, [], [], list(sys.path), is_tryout=True)
                asked.tryout = Child(self._starter, TRYOUT, assignment, asked.reports.append)
        if asked.tryout is None:
            return True
        if not asked.tryout.ended.is_set():
            return False
        if not any(isinstance(report, control.Ready) for report in asked.reports):
            causes = (report.cause for report in asked.reports if isinstance(report, control.Failed))
            raise InputError(next(causes, f"the change was tried out, and {asked.tryout.how_it_ended()}"))
        return True

    def _judge(self, request: Request) -> tuple[Revision, str]:
        if not self._sources:
            raise InputError("a run is steered on the host of its source, and that is another")
        _, in_force = self._latest_revision()
        if request.action:
            change, sentence = self._controls.act(request.action, len(self._accepted) + 1, in_force)
        else:
            change, sentence = self._controls.change_settings(request.settings)
        try:
            wire.encode_frame(in_force.merged(change))
        except (ValueError, TypeError, OverflowError) as error:
            raise InputError(f"that cannot be sent to the nodes: {error}") from error
        return change, sentence

    def _latest_revision(self) -> tuple[int, Revision]:
        assignment = self._sources[0].assignment
        return latest_revision(Memory(entries=assignment.memories.get(assignment.plans[0].name)))

    def _accept(self, asked: _Asked) -> None:
        assert asked.change is not None
        packed = pack(asked.change)
        self._controls.accept(asked.change)
        number = len(self._accepted) + 1
        self._accepted.append(Change(number, asked.sentence, asked.request.action))
        for member in self._sources:
            member.remember(Remembered(member.assignment.plans[0].name, request_key(number), packed))
        self._log(f"{self._controls.when}, {asked.sentence}")

    def _end_tryout(self, asked: _Asked) -> None:
        if asked.tryout and not asked.tryout.ended.is_set():
            asked.tryout.hang_up()
            asked.tryout.process.kill()

    def _answer_tap(self, path: Path, tap: tuple[str, str], *, is_renewal: bool) -> None:
        refusal = None
        try:
            self._tap(*tap)
        except InputError as error:
            refusal = str(error)
        if not is_renewal:
            reply_to(path, refusal)

    def _tap(self, wanted: str, address: str) -> None:
        name, _, port = wanted.partition(".")
        if name not in self._graph.nodes:
            raise InputError(f"there is no node {name!r}. {suggest(name, self._graph.nodes)}")
        if not (outputs := self._controls.plans[name].outputs):
            raise InputError(f"node {name!r} has no output. Tap the one before it, {self._graph.input(name).node!r}")
        if port and port not in outputs:
            raise InputError(f"node {name!r} has no output {port!r}. {suggest(port, outputs)}")
        if (member := self._members.get(self._graph.process_of(name))) is None:
            raise InputError(f"node {name!r} runs on the host {self._graph.host_of(name)!r}, so tap it there")
        # A source's second signal would be mistaken for its first, so it must be asked for by name.
        ports = [port] if port else [own for own in outputs if self._graph.source_role(Port(name, own)) != AUX]
        member.tell(control.Tap(address, {f"{name}.{own}": outputs[own] for own in ports}))
