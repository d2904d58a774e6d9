"""One node's process, as the launcher sees it."""

import os
import queue
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import IO

from p300flow.server.launcher.starting import Forked, Starter
from p300flow.server.worker import control
from p300flow.server.worker.control import Assignment, Order, Report


class Child:
    """Calls `hear` with each report, and with None once the process has ended. Nothing here blocks."""

    def __init__(
        self, starter: Starter, name: str, assignment: Assignment, hear: Callable[[Report | None], None]
    ) -> None:
        self.process, self.ended = starter.start(name), threading.Event()
        self._orders: queue.SimpleQueue[Order | None] = queue.SimpleQueue()
        self.tell(assignment)
        threading.Thread(target=self._listen, args=(hear,), daemon=True).start()

    def tell(self, order: Order) -> None:
        self._orders.put(order)

    def hang_up(self) -> None:
        """Ask the node to close and exit."""
        self._orders.put(None)

    def how_it_ended(self) -> str:
        if (status := self.process.returncode) is None:
            return "it ended, and its fork server could not say how"
        if status >= 0:
            return f"it exited with status {status}"
        return f"it was killed by signal {-status} ({signal.strsignal(-status)})"

    def _speak(self, pipe: IO[bytes]) -> None:
        with suppress(OSError), pipe:
            while (order := self._orders.get()) is not None:
                control.write(pipe, order)

    def _listen(self, hear: Callable[[Report | None], None]) -> None:
        if isinstance(self.process, Forked):
            self.process.wait_for_start()
        threading.Thread(target=self._speak, args=(self.process.stdin,), daemon=True).start()
        if sys.platform == "linux":
            # A sink reports a result just before it sends it, and this thread must not push it off its core.
            with suppress(OSError):
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        assert self.process.stdout is not None
        with self.process.stdout as pipe:
            for report in control.read(pipe, Report):
                hear(report)
        self.process.wait()
        self.ended.set()
        self.hang_up()
        hear(None)
