import logging
import os
import socket
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import msgspec

from p300flow.decoding.ends import with_observer
from p300flow.decoding.model.model import Model
from p300flow.monitor.address import TOKEN_VARIABLE, parse_address
from p300flow.monitor.board import Board
from p300flow.monitor.scope import Scope, without_news
from p300flow.server.errors import InputError
from p300flow.server.extras import require
from p300flow.server.findings import Findings
from p300flow.server.frames import Chunk, Frame
from p300flow.server.graph.graph import Graph
from p300flow.server.graph.registry import NodeSpec
from p300flow.server.launcher.health import judge
from p300flow.server.launcher.status import Status, running_graphs
from p300flow.server.node import Sink

log = logging.getLogger(__name__)

SILENCE_SECONDS = 2.0


def with_monitor(graph: Graph, address: str, model: Model | None, letters: int | None) -> Graph:
    require("monitor", "the operator's page")
    if not parse_address(address).is_loopback and not os.environ.get(TOKEN_VARIABLE):
        raise InputError(f"a monitor that other machines can reach needs a token: set {TOKEN_VARIABLE}")
    nodes = [
        {"name": name, "type": graph.specs[name].type.rpartition(":")[2], "host": graph.host_of(name)}
        for name in graph.nodes
    ]
    edges = sorted({(output.node, port.node) for port, output in graph.feeds.items()})
    calibrating, verdict = model is None, model.estimate.report() if model else None
    parameters = {
        "address": address,
        "nodes": nodes,
        "edges": edges,
        "calibrating": calibrating,
        "letters": letters,
        "verdict": verdict,
    }
    return with_observer(graph, "monitor", NodeSpec("p300flow.monitor.node:Monitor", parameters))


class Monitor(Sink):
    """Serves the operator's page. It only watches: no decision waits for it, or for a browser."""

    inputs = {"signal": "signal", "events": "events", "decisions": "decisions"}
    observer = True
    described_after_restart = True
    local_parameters = ("address",)

    address: str
    nodes: list[dict[str, str]]
    edges: list[tuple[str, str]]
    calibrating: bool
    letters: int | None
    verdict: str | None

    def open(self) -> None:
        import waitress

        from p300flow.monitor.web import create_app

        self._board, self._lock, self._scope = Board(self.verdict, self.calibrating), threading.Lock(), Scope()
        self._signal_at = -SILENCE_SECONDS
        self._inline_findings: Findings = {}
        address = parse_address(self.address)
        try:
            listener = socket.create_server(address, family=socket.AF_INET6 if ":" in address.host else socket.AF_INET)
        except OSError as error:
            raise InputError(f"cannot serve the page at {self.address}: {error.strerror}") from error
        logging.getLogger("waitress").setLevel(logging.ERROR)
        app = create_app(self._state, address, os.environ.get(TOKEN_VARIABLE))
        self._server = waitress.create_server(app, sockets=[listener], threads=2, max_request_body_size=1024)
        threading.Thread(target=self._server.run, daemon=True).start()
        log.info("the page is at http://%s:%d/", *address)

    def process(self, frame: Frame, port: str) -> Iterable[Frame]:
        with self._lock:
            if port == "signal":
                self._scope.see_signal(frame)
                self._signal_at = time.monotonic() if isinstance(frame, Chunk) else self._signal_at
                return ()
            if port == "events":
                self._scope.see_event(frame)
            self._board.see(frame)
        return ()

    def see_findings(self, findings: Findings) -> None:
        self._inline_findings = findings

    def close(self) -> None:
        self._server.close()

    def _state(self) -> dict[str, Any]:
        status = _own_status()
        figures = {node.name: msgspec.to_builtins(node) for node in status.nodes} if status else {}
        with self._lock:
            signal, board = self._scope.view(), msgspec.to_builtins(self._board) | {"text": self._board.text}
        del board["settled"], board["outcomes"]
        has_signal = time.monotonic() < self._signal_at + SILENCE_SECONDS
        health = status.health if status else judge({}, has_signal, self._inline_findings)
        if not has_signal:
            # The launcher hears of a silence a second or two later.
            health = health if health.state == "bad" else judge({}, False, {})
            board["probabilities"], signal = [], signal and without_news(signal)
        return {
            **board,
            "letters": self.letters,
            "signal": signal,
            "nodes": [figures.get(node["name"], {}) | node for node in self.nodes],
            "edges": self.edges,
            "frames_shed_from_recordings": status.frames_shed_from_recordings if status else 0,
            "healthy": has_signal and not (status and status.problem),
            "health": msgspec.to_builtins(health),
            "problem": " ".join(health.problems) or None,
        }


def _own_status() -> Status | None:
    with suppress(OSError):
        for status in running_graphs():
            if {os.getpid(), os.getppid()} & {node.pid for node in status.nodes}:
                return status
    return None
