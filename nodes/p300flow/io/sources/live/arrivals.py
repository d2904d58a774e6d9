"""What the threads that read a live stream hand to the source, and the handing over."""

import queue
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeAlias

from p300flow.algorithms.arrays import Array

IDLE_SECONDS = 0.1
QUEUE_LENGTH = 4096


class SignalFound(NamedTuple):
    name: str
    rate: float
    channels: tuple[str, ...]
    unit: str | None
    # Whether its stamps are a count of the samples.
    is_exact: bool = False
    # The channels of `aux`, whose samples then follow the EEG's as further columns.
    aux: tuple[str, ...] = ()
    aux_unit: str | None = None


class MarkersFound(NamedTuple):
    name: str


class Samples(NamedTuple):
    """`stamps + offset` is this machine's time. `arrived` is that time, if the stamps claim to be clock time."""

    stamps: Array
    data: Array
    offset: float = 0.0
    arrived: float | None = None


class StampedMarker(NamedTuple):
    stamp: float
    value: str
    offset: float = 0.0
    arrived: float | None = None


class SignalLost(NamedTuple):
    reason: str


class MarkersLost(NamedTuple):
    reason: str


Arrival: TypeAlias = SignalFound | MarkersFound | Samples | StampedMarker | SignalLost | MarkersLost
Reader: TypeAlias = Callable[[threading.Event], Iterable[Arrival]]


class Readers:
    """Runs each reader in a thread, so that waiting for one stream never holds up another."""

    def __init__(self, *readers: Reader) -> None:
        self._closing = threading.Event()
        self._queue: queue.SimpleQueue[Arrival | Exception] = queue.SimpleQueue()
        self._threads = [threading.Thread(target=self._pump, args=(reader,), daemon=True) for reader in readers]

    def __iter__(self) -> Iterator[Arrival | None]:
        """What arrives, with None whenever nothing has for a moment."""
        for thread in self._threads:
            thread.start()
        while True:
            try:
                arrival = self._queue.get(timeout=IDLE_SECONDS)
            except queue.Empty:
                yield None
                continue
            if isinstance(arrival, Exception):
                raise arrival
            yield arrival

    def close(self) -> None:
        self._closing.set()
        for thread in self._threads:
            if thread.is_alive():
                thread.join(0.5)

    def _pump(self, reader: Reader) -> None:
        try:
            for arrival in reader(self._closing):
                self._queue.put(arrival)
                # A queue with a limit of its own takes several times as long to hand one item over.
                while self._queue.qsize() > QUEUE_LENGTH and not self._closing.wait(IDLE_SECONDS):
                    pass
        except Exception as error:  # Raised again in the node's own thread.
            self._queue.put(error)
