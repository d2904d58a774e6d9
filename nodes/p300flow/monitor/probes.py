"""Follows the outputs that browsers have picked, for as long as they look at them."""

import threading
import time
from dataclasses import dataclass, field
from typing import Any

from p300flow.monitor.traces import Traces
from p300flow.server.errors import InputError, RunError
from p300flow.server.frames import Description, Frame
from p300flow.server.launcher.status import Status
from p300flow.server.node import AUX
from p300flow.tapping import tap

# An output that no browser has asked for in this time is let go, so that its node is spared the copies.
IDLE_SECONDS = 3.0
# Each costs a thread and a socket. With more, the one that was asked for longest ago is let go.
MOST_PROBES = 6


@dataclass
class _Probe:
    traces: Traces
    asked_at: float = 0.0
    problem: str | None = None
    stop: threading.Event = field(default_factory=threading.Event)


class Probes:
    """Outputs are called `NODE.PORT`. They are tapped, unless the run is inline and shows every frame to `see`."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._open: dict[str, _Probe] = {}
        self._descriptions: dict[str, Description] = {}

    def see(self, output: str, frame: Frame) -> None:
        if type(frame) is Description:
            self._descriptions[output] = frame
        if probe := self._open.get(output):
            with self._lock:
                probe.traces.see(frame)

    def view(self, output: str, wanted: slice, run: Status) -> tuple[dict[str, Any] | None, str | None]:
        """What there is to draw, if anything has come yet, and why nothing will, if that is known."""
        with self._lock:
            probe = self._open.get(output) or self._begin(output, run)
            probe.asked_at = time.monotonic()
            return probe.traces.view(wanted), probe.problem

    def let_go_of_idle(self) -> None:
        with self._lock:
            for output, probe in list(self._open.items()):
                if time.monotonic() > probe.asked_at + IDLE_SECONDS:
                    self._open.pop(output).stop.set()

    def close(self) -> None:
        for probe in list(self._open.values()):
            probe.stop.set()

    def _begin(self, output: str, run: Status) -> _Probe:
        if len(self._open) >= MOST_PROBES:
            self._open.pop(min(self._open, key=lambda own: self._open[own].asked_at)).stop.set()
        probe = self._open[output] = _Probe(Traces(is_mixed=output.endswith(f".{AUX}")))
        if output in self._descriptions:
            probe.traces.see(self._descriptions[output])
        # Only the nodes of a run that is not inline have a status each.
        if run.nodes:
            threading.Thread(target=self._follow, args=(output, probe, run.name or str(run.pid)), daemon=True).start()
        return probe

    def _follow(self, output: str, probe: _Probe, run_name: str) -> None:
        try:
            for frame in tap(output, name=run_name, stop=probe.stop):
                with self._lock:
                    probe.traces.see(frame)
        except (InputError, RunError) as error:
            probe.problem = f"This cannot be shown: {error}."
