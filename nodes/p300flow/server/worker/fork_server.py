"""On Linux, makes the imports that nodes have in common once, and forks each node's process from this one.

The nodes then share that memory, and start in milliseconds. Its arguments are the types of nodes and wrappers to
import. It has no thread, no ZeroMQ context and no secret: a node's assignment comes from the launcher through its own
pipe.
"""

import ctypes
import gc
import os
import select
import signal
import socket
import sys
import traceback
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import msgspec

from p300flow.catalogue import BUILT_IN
from p300flow.server.ports import frame_decoder
from p300flow.server.worker import control, node_process
from p300flow.server.worker.linux import settle_heap

MOST_REQUEST_BYTES = 1 << 16
PR_SET_PDEATHSIG = 1


def serve(requests: socket.socket) -> None:
    """A request is a node's name and type, with three pipes: its input, its output, and one for its pid and status."""
    news: dict[int, int] = {}
    woken, wake = os.pipe()
    os.set_blocking(wake, False)
    signal.signal(signal.SIGCHLD, lambda number, frame: None)
    signal.set_wakeup_fd(wake)
    while True:
        ready, _, _ = select.select([requests.fileno(), woken], [], [])
        if woken in ready:
            os.read(woken, 256)
        while news and (ended := os.waitpid(-1, os.WNOHANG))[0]:
            _tell(news[ended[0]], os.waitstatus_to_exitcode(ended[1]))
            os.close(news.pop(ended[0]))
        if requests.fileno() in ready:
            words, pipes, _, _ = socket.recv_fds(requests, MOST_REQUEST_BYTES, 3)
            if not words:
                return
            inbound, outbound, own_news = pipes
            if not (pid := os.fork()):
                _become_node(words, inbound, outbound, [*pipes, *news.values(), woken, wake])
            news[pid] = own_news
            _tell(own_news, pid)
            os.close(inbound)
            os.close(outbound)


def _become_node(words: bytes, inbound: int, outbound: int, unneeded: list[int]) -> None:
    status = 1
    try:
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        # This also closes the socket of requests.
        os.dup2(inbound, 0)
        os.dup2(outbound, 1)
        for descriptor in unneeded:
            os.close(descriptor)
        _show_in_ps(words)
        status = node_process.main()
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(status)


def _show_in_ps(words: bytes) -> None:
    """As if it had been started by itself. The launcher has left room, which blanks fill."""
    with suppress(OSError, ValueError):
        start, end = map(int, Path("/proc/self/stat").read_text().rpartition(")")[2].split()[45:47])
        head = b"\0".join((os.fsencode(sys.executable), b"-m", node_process.__name__.encode(), b""))
        if (n_blanks := end - start - len(head) - len(words) - 2) >= 0:
            ctypes.memmove(start, head + b" " * n_blanks + b"\0" + words + b"\0", end - start)


def _tell(pipe: int, number: int) -> None:
    with suppress(OSError):
        os.write(pipe, b"%d\n" % number)


def _load_what_nodes_share(type_names: list[str]) -> None:
    # A user's own module may do anything as it loads, so each node loads that for itself.
    for target in (BUILT_IN.get(type_name, type_name) for type_name in type_names):
        if target.startswith("p300flow."):
            module, _, name = target.partition(":")
            # msgspec works out how to read a class on first use, which in a node would copy many shared pages.
            msgspec.msgpack.Decoder(getattr(import_module(module), name))
    msgspec.msgpack.Decoder(control.Order)
    frame_decoder("signal")


if __name__ == "__main__":
    # If it is stopped when the launcher dies, it must wake to see that.
    ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGCONT)
    _load_what_nodes_share(sys.argv[1:])
    gc.collect()
    # A collection in a node would otherwise write to, and so copy, every page that holds an object.
    gc.freeze()
    settle_heap()
    serve(socket.socket(fileno=0))
    os._exit(0)
