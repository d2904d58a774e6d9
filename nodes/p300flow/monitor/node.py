import logging
import math
import os
import socket
import sys
import threading
import time
from collections.abc import Iterable
from typing import Any

import msgspec
from msgspec.structs import replace

from p300flow.decoding.ends import with_observer
from p300flow.decoding.model.model import Model
from p300flow.io.sources.live.base import LiveSource
from p300flow.monitor.address import TOKEN_VARIABLE, parse_address
from p300flow.monitor.board import Board
from p300flow.monitor.outline import NodeOutline, Outline, written
from p300flow.monitor.probes import Probes
from p300flow.monitor.scope import Scope, without_old_news
from p300flow.monitor.standing import Standing
from p300flow.server.errors import InputError
from p300flow.server.extras import require
from p300flow.server.findings import note
from p300flow.server.frames import Frame, Revision
from p300flow.server.graph.graph import Graph
from p300flow.server.graph.registry import NodeSpec
from p300flow.server.launcher.status import Ending, Status
from p300flow.server.launcher.watcher import Watcher
from p300flow.server.node import Source
from p300flow.server.plain import from_plain, to_plain

log = logging.getLogger(__name__)

# If a page is open, it is served for this long after the run's end, so that it hears of that. A node may take 1.5 s.
FAREWELL_SECONDS = 1.0
# A page counts as open for this long after it has asked.
OPEN_SECONDS = 3.0
KILLED = Ending("failed", "The run has ended without warning: its command was killed.")


def with_monitor(
    graph: Graph, address: str, model: Model | None, *, graph_name: str, model_name: str, letters: int | None = None
) -> Graph:
    require("monitor", "the operator's page")
    if not parse_address(address).is_loopback and not os.environ.get(TOKEN_VARIABLE):
        raise InputError(f"a monitor that other machines can reach needs a token: set {TOKEN_VARIABLE}")
    parameters = {
        "address": address,
        "outline": to_plain(Outline.of(graph, model, graph_name, model_name, letters)),
        "tells_of_electrodes": not any(isinstance(source, LiveSource) for source in graph.of_type(Source).values()),
    }
    return with_observer(graph, "monitor", NodeSpec("p300flow.monitor.node:Monitor", parameters))


class Monitor(Watcher):
    """Serves the operator's page. It only watches: no decision waits for it, or for a browser.

    tells_of_electrodes: whether it adds faulty electrodes to the run's health. A live source does that itself.
    """

    inputs = {"signal": "signal", "events": "events", "decisions": "decisions"}
    described_after_restart = True
    # The outline has every node's local parameters in it.
    local_parameters = ("address", "outline")

    address: str
    outline: Outline
    tells_of_electrodes: bool

    def open(self) -> None:
        import waitress

        from p300flow.monitor.web import create_app

        outline = self.outline
        self._board = Board(outline.verdict, calibrating=outline.needs_model and outline.model_name is None)
        self._scope = Scope(has_trials=outline.has_trials)
        self._lock = threading.Lock()
        self._standing = Standing()
        self._probes = Probes()
        self._drawn = {f"{node.name}.{port}" for node in outline.nodes for port in node.outputs}
        self._looked_at = -math.inf
        address = parse_address(self.address)
        try:
            listener = socket.create_server(address, family=socket.AF_INET6 if ":" in address.host else socket.AF_INET)
        except OSError as error:
            raise InputError(f"cannot serve the page at {self.address}: {error.strerror}") from error
        logging.getLogger("waitress").setLevel(logging.ERROR)
        app = create_app(self._state, address, os.environ.get(TOKEN_VARIABLE), self._views)
        self._server = waitress.create_server(app, sockets=[listener], threads=2, max_request_body_size=1024)
        threading.Thread(target=self._server.run, daemon=True).start()
        log.info("the page is at http://%s:%d/", *address)

    def process(self, frame: Frame, port: str) -> Iterable[Frame]:
        with self._lock:
            if port == "signal":
                self._scope.see_signal(frame)
                note(self.findings, "electrodes", self._scope.finding if self.tells_of_electrodes else None)
                return ()
            if port == "events":
                self._scope.see_event(frame)
            self._board.see(frame)
        return ()

    def see_revision(self, revision: Revision) -> None:
        with self._lock:
            person = self._board.notes.person
            self._board.revise(revision, self.outline.verdict)
            if self._board.notes.person != person:
                self._scope.forget_the_person()

    def see_output(self, output: str, frame: Frame) -> None:
        self._probes.see(output, frame)

    def see_status(self, status: dict[str, Any]) -> None:
        self._standing.hear(from_plain(status, Status))
        self._probes.let_go_of_idle()

    def close(self) -> None:
        # Without an ending, either this node has failed and will be restarted, or its launcher is gone.
        if self._standing.last.ending is None and sys.exception() is None:
            self._standing.hear(replace(self._standing.last, ending=KILLED))
        if self._standing.last.ending and time.monotonic() < self._looked_at + OPEN_SECONDS:
            time.sleep(FAREWELL_SECONDS)
        self._probes.close()
        self._server.close()

    def _state(self) -> dict[str, Any]:
        """All but the traces."""
        status, outline = self._standing.now(), self.outline
        figures = {node.name: msgspec.to_builtins(node) for node in status.nodes}
        with self._lock:
            board = self._board.view()
            model = self._model_name(status)
            nodes = [figures.get(node.name, {}) | self._node_view(node) for node in outline.nodes]
        problems = [status.ending.sentence] if status.ending else status.health.problems
        return {
            **board,
            "probabilities": [] if self._scope.is_silent and not status.ending else board["probabilities"],
            "run": {"id": status.id, "name": status.name, "graph": outline.graph_name},
            "has_voter": outline.has_voter,
            "needs_model": outline.needs_model,
            "model": model,
            "letters": outline.letters,
            "changes": msgspec.to_builtins(status.changes),
            "nodes": nodes,
            "edges": outline.edges,
            "frames_shed_from_recordings": status.frames_shed_from_recordings,
            "healthy": not (status.problem or status.ending),
            "health": msgspec.to_builtins(status.health),
            "problem": " ".join(problems) or None,
            "ending": msgspec.to_builtins(status.ending),
        }

    def _views(self, output: str | None, wanted: slice) -> dict[str, Any]:
        """Those channels of the source's `signal`, and of the output that is `picked`."""
        self._looked_at, status = time.monotonic(), self._standing.last
        is_picked = output in self._drawn and bool(status.id)
        picked, problem = self._probes.view(str(output), wanted, status) if is_picked else (None, None)
        with self._lock:
            signal = self._scope.view(slice(0) if output else wanted)
            picked = picked and self._scope.with_flashes(picked)
        # After an ending, the page itself says that all is old.
        if status.ending is None:
            signal, picked = without_old_news(signal), without_old_news(picked)
        if output and output not in self._drawn:
            problem = f"The graph has no output {output} with anything to draw."
        return {"signal": signal, "picked": output and {"output": output, "view": picked, "problem": problem}}

    def _node_view(self, node: NodeOutline) -> dict[str, Any]:
        revised = {key: written(value) for key, value in self._board.settings.get(node.name, {}).items()}
        settings = {key: revised.get(key, first) for key, first in node.settings.items()}
        changed = [key for key, first in node.settings.items() if settings[key] != first]
        return msgspec.structs.asdict(node) | {"settings": settings, "changed": changed}

    def _model_name(self, status: Status) -> str | None:
        """Where the model in use has come from."""
        board = self._board
        if board.verdict is None:
            return None
        if board.verdict != board.given_verdict(self.outline.verdict):
            return "Learnt in this run"
        if not board.notes.given:
            return self.outline.model_name
        given = (own.action for own in status.changes if own.number == board.notes.given)
        return next((action[1] for action in given if action[:1] == ("model",)), "Given during the run")
