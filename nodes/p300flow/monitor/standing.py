"""How the run stands, as its launcher has last said. The page makes no judgement of its own."""

import os
import threading
import time

from msgspec.structs import replace

from p300flow.server.launcher.health import Health, judge
from p300flow.server.launcher.status import STALE_SECONDS, Status

# A launcher tells twice a second, so a monitor that has just started seldom waits this long.
FIRST_STATUS_SECONDS = 2.0
SILENT = "The run has not said how it stands for some seconds: it is busy, suspended or hung."


class Standing:
    def __init__(self) -> None:
        self.last = Status(os.getpid(), [], "the run is starting", judge({"monitor": "starting"}, True, {}))
        self._has_heard = threading.Event()
        self._heard_at = time.monotonic()

    def hear(self, status: Status) -> None:
        self.last, self._heard_at = status, time.monotonic()
        self._has_heard.set()

    def now(self) -> Status:
        self._has_heard.wait(FIRST_STATUS_SECONDS)
        if time.monotonic() > self._heard_at + STALE_SECONDS:
            return replace(self.last, problem=SILENT, health=Health("bad", [SILENT]))
        return self.last
