"""The start of a node's process. Its arguments, the node's name and type, are only there for `ps`."""

import io
import logging
import os
import queue
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from typing import IO

import zmq

from p300flow.server.errors import InputError, RunError
from p300flow.server.links.sockets import Sockets
from p300flow.server.worker import control
from p300flow.server.worker.control import Failed, Logged, Order, Printed, Report
from p300flow.server.worker.group import running
from p300flow.server.worker.linux import settle_heap, starting_batch_threads
from p300flow.server.worker.loop import Worker
from p300flow.server.worker.tryout import try_out

# How long a node may take to close once its launcher has hung up or died.
CLOSING_SECONDS = 2.0


class _LogForwarder(logging.Handler):
    def __init__(self, report: Callable[[Report], None]) -> None:
        super().__init__()
        self._report = report

    def emit(self, record: logging.LogRecord) -> None:
        self._report(Logged(record.levelno, self.format(record), getattr(running, "node", None)))


class _PrintForwarder(io.TextIOBase):
    def __init__(self, report: Callable[[Report], None]) -> None:
        self._report = report

    def write(self, text: str) -> int:
        self._report(Printed(text))
        return len(text)


def main() -> int:
    # The launcher decides how a run stops, so that the graph can drain first.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    inbound, outbound = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    # On Windows a library that so much as looks at standard input, as SciPy's BLAS does, waits for our read of it.
    with open(os.devnull, "rb") as nothing:  # noqa: PTH123
        os.dup2(nothing.fileno(), 0)
    lock = threading.Lock()

    def report(message: Report) -> None:
        with lock:
            try:
                control.write(outbound, message)
            except OSError:  # The launcher is gone, which the other pipe is about to show.
                return

    sys.stdout = _PrintForwarder(report)
    logging.basicConfig(level=logging.INFO, format="%(message)s", handlers=[_LogForwarder(report)])
    assignment = next(control.read(inbound, Order), None)
    if assignment is None:
        return 0
    sys.path[:] = assignment.import_path

    sockets = Sockets(assignment.keyring)
    orders: queue.SimpleQueue[Order | None] = queue.SimpleQueue()
    # The first socket starts ZeroMQ's threads, which would otherwise interrupt the node at each frame that it sends.
    with starting_batch_threads():
        doorbell = sockets.context.socket(zmq.PULL)
    doorbell.bind("inproc://orders")
    threading.Thread(target=_listen, args=(inbound, orders, sockets), daemon=True).start()
    try:
        if assignment.is_tryout:
            try_out(assignment.plans, report)
            return 0
        worker = Worker(assignment, sockets, report)
        settle_heap()
        worker.run(doorbell, orders.get)
    except InputError as error:
        report(Failed(str(error), bad_input=True))
        return 2
    except Exception as error:
        error = error.__cause__ if isinstance(error, RunError) and isinstance(error.__cause__, Exception) else error
        place = traceback.extract_tb(error.__traceback__)[-1]
        report(Failed(f"{type(error).__name__}: {error} ({place.filename}:{place.lineno})", bad_input=False))
        return 1
    finally:
        sockets.close()
    return 0


def _listen(pipe: IO[bytes], orders: queue.SimpleQueue[Order | None], sockets: Sockets) -> None:
    bell = sockets.context.socket(zmq.PUSH)
    bell.connect("inproc://orders")
    try:
        for order in control.read(pipe, Order):
            orders.put(order)
            bell.send(b"")
        orders.put(None)
        bell.send(b"")
    except zmq.ZMQError:  # The node has closed already.
        pass
    time.sleep(CLOSING_SECONDS)
    os._exit(1)


if __name__ == "__main__":
    # An ordinary exit would wait for the thread that is reading the pipe.
    os._exit(main())
