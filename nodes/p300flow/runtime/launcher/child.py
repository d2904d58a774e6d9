"""One node's process, as the launcher sees it."""

import os
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import IO

from p300flow.runtime.worker import control
from p300flow.runtime.worker.control import Assignment, Order, Report

# Nodes work on small arrays side by side, where a pool of BLAS threads only gets in the way.
ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# glibc would otherwise give each of a node's few threads a heap of its own.
ONE_ARENA = {"MALLOC_ARENA_MAX": "1"}


class Child:
    """Calls `hear` with each report, and with None once the process has ended. Nothing here blocks."""

    def __init__(self, assignment: Assignment, hear: Callable[[Report | None], None]) -> None:
        plan = assignment.plan
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "p300flow.runtime.worker.node_process", plan.name, plan.spec.type],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_THREAD | ONE_ARENA,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            # Out of reach of the terminal's Ctrl-C.
            process_group=0 if os.name == "posix" else None,
        )
        self._orders: queue.SimpleQueue[Order | None] = queue.SimpleQueue()
        self.tell(assignment)
        threading.Thread(target=self._speak, args=(self.process.stdin,), daemon=True).start()
        threading.Thread(target=self._listen, args=(self.process.stdout, hear), daemon=True).start()

    def tell(self, order: Order) -> None:
        self._orders.put(order)

    def hang_up(self) -> None:
        """Ask the node to close and exit."""
        self._orders.put(None)

    def how_it_ended(self) -> str:
        status = self.process.returncode
        if status >= 0:
            return f"it exited with status {status}"
        return f"it was killed by signal {-status} ({signal.strsignal(-status)})"

    def _speak(self, pipe: IO[bytes]) -> None:
        with suppress(OSError), pipe:
            while (order := self._orders.get()) is not None:
                control.write(pipe, order)

    def _listen(self, pipe: IO[bytes], hear: Callable[[Report | None], None]) -> None:
        if sys.platform == "linux":
            # A sink reports a letter just before it sends it, and this thread must not push it off its core.
            with suppress(OSError):
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        with pipe:
            for report in control.read(pipe, Report):
                hear(report)
        self.process.wait()
        self.hang_up()
        hear(None)
