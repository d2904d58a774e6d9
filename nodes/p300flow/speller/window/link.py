"""The streams to and from the back end. Nothing here blocks the window."""

import json
import queue
import socket
import threading
import time
from contextlib import suppress
from typing import Any

import pylsl

MARKERS, REPLIES, STATUS = "p300flowMarkers", "p300flow", "p300flowStatus"
# The back end says how it stands twice a second.
SILENCE_SECONDS = 3.0
CONNECT_SECONDS = 3.0


def visible_back_ends(hostname: str | None) -> list[Any]:
    found = pylsl.resolve_byprop("name", STATUS, minimum=2, timeout=1.0)
    return [info for info in found if hostname is None or info.hostname().casefold() == hostname.casefold()]


class BackEndStreams:
    """hostname: the back end's machine, or None for any."""

    def __init__(self, hostname: str | None) -> None:
        self._hostname = hostname
        info = pylsl.StreamInfo(MARKERS, "Markers", 1, 0.0, "string", f"p300flow speller:{socket.gethostname()}")
        self._outlet = pylsl.StreamOutlet(info)
        self._replies: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
        self._status: dict[str, Any] = {}
        self._heard_at, self._n_back_ends = -SILENCE_SECONDS, 0
        self._closing = threading.Event()
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    @property
    def status(self) -> dict[str, Any]:
        """Empty while the back end is silent."""
        return self._status if time.monotonic() < self._heard_at + SILENCE_SECONDS else {}

    def obstacle(self) -> str | None:
        """Why flashing would be in vain, if it would: a topic of the status, or one of this window's."""
        if not (status := self.status):
            return "several" if self._n_back_ends > 1 else "silent"
        if status.get("obstacle"):
            return str(status.get("obstacle_topic"))
        return None if self._outlet.have_consumers() else "unheard"

    def send(self, event: str, stamp: float = 0.0, **details: object) -> None:
        """A stamp of 0 means now."""
        self._outlet.push_sample([json.dumps({"event": event, **details})], stamp)

    def replies(self) -> list[dict[str, Any]]:
        return [self._replies.get() for _ in range(self._replies.qsize())]

    def close(self) -> None:
        self._closing.set()
        self._listener.join(2 * CONNECT_SECONDS)

    def _listen(self) -> None:
        while not self._closing.is_set():
            found = visible_back_ends(self._hostname)
            self._n_back_ends = len(found)
            if len(found) == 1:
                with suppress(pylsl.util.LostError, pylsl.util.TimeoutError):
                    self._follow(found[0])
                self._status = {}

    def _follow(self, status_info: Any) -> None:
        query = f"name='{REPLIES}' and hostname='{status_info.hostname()}'"
        for replies_info in pylsl.resolve_bypred(query, timeout=CONNECT_SECONDS)[:1]:
            status, replies = (pylsl.StreamInlet(info, recover=False) for info in (status_info, replies_info))
            for inlet in (replies, status):
                inlet.info(CONNECT_SECONDS)
                inlet.open_stream(CONNECT_SECONDS)
            began = time.monotonic()
            while not self._closing.is_set() and time.monotonic() < max(began, self._heard_at) + 2 * SILENCE_SECONDS:
                if reply := _message(replies.pull_sample(0.05)[0]):
                    self._replies.put(reply)
                while news := _message(status.pull_sample(0.0)[0]):
                    self._status, self._heard_at = news, time.monotonic()


def _message(sample: list[Any] | None) -> dict[str, Any] | None:
    with suppress(ValueError, TypeError):
        if sample and isinstance(message := json.loads(sample[0]), dict):
            return message
    return None
