"""Answers the requests of `control` and `tap`, for a supervisor."""

import json
from collections.abc import Callable, Mapping

from p300flow.decoding.running import controls as steering
from p300flow.server.errors import InputError, suggest
from p300flow.server.graph.graph import Graph
from p300flow.server.launcher.member import Member
from p300flow.server.launcher.requests import Request, reply_to, waiting_requests
from p300flow.server.ports import frame_decoder
from p300flow.server.worker import control
from p300flow.signal.montage import Montage
from p300flow.trials.frames import Steering
from p300flow.trials.learning_frames import Update


class RequestDesk:
    def __init__(
        self,
        graph: Graph,
        members: Mapping[str, Member],
        montage: Montage | None,
        run_id: str,
        log: Callable[[str], None],
    ) -> None:
        self._graph, self._members, self._run_id, self._log = graph, members, run_id, log
        self._steering, self._first_montage = Steering(), montage

    def serve(self) -> None:
        for path, request in waiting_requests(self._run_id):
            refusal = None
            try:
                self._tap(*request.tap) if request.tap else self._steer(request)
            except InputError as error:
                refusal = str(error)
            if not request.is_renewal:
                reply_to(path, refusal)

    def _tap(self, wanted: str, address: str) -> None:
        name, _, port = wanted.partition(".")
        if name not in self._graph.nodes:
            raise InputError(f"there is no node {name!r}. {suggest(name, self._graph.nodes)}")
        if not (outputs := self._graph.outputs(name)):
            raise InputError(f"node {name!r} has no output. Tap the one before it, {self._graph.input(name).node!r}")
        if port and port not in outputs:
            raise InputError(f"node {name!r} has no output {port!r}. {suggest(port, outputs)}")
        if (member := self._members.get(self._graph.process_of(name))) is None:
            raise InputError(f"node {name!r} runs on the host {self._graph.host_of(name)!r}, so tap it there")
        member.tell(control.Tap(address, {f"{name}.{own}": outputs[own] for own in outputs if port in ("", own)}))

    def _steer(self, request: Request) -> None:
        graph, sources = self._graph, [member for member in self._members.values() if member.source]
        if not sources:
            raise InputError("a run is steered on the host of its source, and that is another")
        if request.model:
            self._steering = steering.with_model(self._steering, graph, request.model, self._montage(sources[0]))
            self._log(f"from the next trial on, the model is {request.model}")
        elif request.new_person:
            self._steering = steering.with_new_person(self._steering, graph, self._montage(sources[0]))
            self._log("from the next trial on, it is a new person: nothing is typed until their response is known")
        else:
            self._steering = steering.with_settings(self._steering, graph, request.settings)
            changes = ", ".join(f"{key} is {json.dumps(value)}" for key, value in request.settings.items())
            self._log(f"from the next trial on, {changes}")
        for member in sources:
            member.assignment.steering = self._steering
            member.tell(control.Steer(self._steering))

    def _montage(self, source: Member) -> Montage | None:
        """That of the model in use: the one that the run began with, or the learner's."""
        updates = [
            update
            for update in map(frame_decoder("events").decode, source.assignment.updates[-1:])
            if isinstance(update, Update)
        ]
        return self._first_montage or next((update.montage for update in updates), None)
