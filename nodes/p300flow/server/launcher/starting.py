"""Starts nodes' processes: on Linux by forking them from one server, and elsewhere each by itself."""

import os
import select
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from p300flow.server.plan import NodePlan

# Nodes work on small arrays side by side, where a pool of BLAS threads only gets in the way.
# Nor would such a pool outlive a fork.
ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# glibc would otherwise give each of a node's few threads a heap of its own.
ONE_ARENA = {"MALLOC_ARENA_MAX": "1"}
# A fork server answers in milliseconds, and is replaced after this many looks in vain. They are counted and not timed,
# since the whole run may have been suspended.
LOOK_MILLISECONDS, MOST_LOOKS = 100, 10


class _Server:
    """A fork server. It writes each node's pid, and later its exit status, to that node's `news`."""

    def __init__(self, arguments: list[str]) -> None:
        self._requests, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        with theirs:
            self._process = _python("fork_server", arguments, theirs, subprocess.DEVNULL)
        self._has_answered = self.was_given_up = False

    @property
    def is_usable(self) -> bool:
        return not self.was_given_up and self._process.poll() is None

    def fork(self, words: bytes) -> tuple[IO[bytes], IO[bytes], IO[bytes]]:
        """The node's input, its output and its news."""
        (inbound, stdin), (stdout, outbound), (news, own_news) = os.pipe(), os.pipe(), os.pipe()
        # If the server has just died, the closed pipes will look like a node that has, and it is started again.
        with suppress(OSError):
            socket.send_fds(self._requests, [words], [inbound, outbound, own_news])
        for descriptor in (inbound, outbound, own_news):
            os.close(descriptor)
        # A buffer would hide the second line from `poll`.
        return os.fdopen(stdin, "wb"), os.fdopen(stdout, "rb"), os.fdopen(news, "rb", buffering=0)

    def answer(self, news: IO[bytes]) -> int | None:
        """The next number, or None if the server has died or hangs."""
        poll, n_looks = select.poll(), 0
        poll.register(news, select.POLLIN)
        while not poll.poll(LOOK_MILLISECONDS):
            # Its imports may take long, so until they are made it is given up only if it is stopped.
            n_looks = n_looks + 1 if self._has_answered or self._is_stopped() else 0
            if n_looks == MOST_LOOKS or self.was_given_up:
                self.give_up()
                return None
        if not (line := news.readline()):
            return None
        self._has_answered = True
        return int(line)

    def give_up(self) -> None:
        self.was_given_up = True
        self._process.kill()

    def close(self) -> None:
        self._requests.close()
        self._process.kill()
        self._process.wait()

    def _is_stopped(self) -> bool:
        with suppress(OSError):
            return Path(f"/proc/{self._process.pid}/stat").read_bytes().rpartition(b")")[2].split()[0] in (b"T", b"t")
        return False


class Forked:
    """As much of `Popen` as a launcher needs. Its pipes may be used only after `wait_for_start`."""

    def __init__(self, words: bytes, usable_server: Callable[[], _Server]) -> None:
        self._words, self._usable_server = words, usable_server
        self.pid: int | None = None
        # It stays None if the server is not there to say how the node ended.
        self.returncode: int | None = None
        self._is_killed = self._has_ended = False
        self._ask()

    def wait_for_start(self) -> None:
        self.pid = self._server.answer(self._news)
        # A server that hangs is no failure of the node's. If it did fork one, that finds its pipe empty and exits.
        while self.pid is None and self._server.was_given_up and not self._is_killed:
            for pipe in (self.stdin, self.stdout, self._news):
                pipe.close()
            self._ask()
            self.pid = self._server.answer(self._news)
        if self._is_killed:
            self.kill()

    def wait(self) -> None:
        with self._news:
            self.returncode = self._server.answer(self._news) if self.pid else None
        self._has_ended = True

    def kill(self) -> None:
        self._is_killed = True
        if not self._has_ended:
            with suppress(ProcessLookupError):
                # One that has not been forked yet is waiting for a server that hangs.
                os.kill(self.pid, signal.SIGKILL) if self.pid else self._server.give_up()

    def _ask(self) -> None:
        self._server = self._usable_server()
        self.stdin, self.stdout, self._news = self._server.fork(self._words)


class Starter:
    def __init__(self, processes: Mapping[str, Sequence[NodePlan]]) -> None:
        self._types = {name: ",".join(plan.spec.type for plan in plans) for name, plans in processes.items()}
        longest = max((len(os.fsencode(name + types)) for name, types in self._types.items()), default=0)
        specs = (own for plans in processes.values() for plan in plans for own in (plan.spec, *plan.wrappers))
        types = sorted({spec.type for spec in specs})
        # The blanks make room for a node's name and type in what `ps` shows.
        self._arguments = [*types, " " * (longest + 4)]
        self._server: _Server | None = None
        self._lock = threading.Lock()

    def start(self, name: str) -> Forked | subprocess.Popen[bytes]:
        """It does not wait for the process to be there."""
        if sys.platform != "linux":
            return _python("node_process", [name, self._types[name]], subprocess.PIPE, subprocess.PIPE)
        return Forked(os.fsencode(f"{name}\0{self._types[name]}"), self._usable_server)

    def close(self) -> None:
        if self._server:
            self._server.close()

    def _usable_server(self) -> _Server:
        # Each node that was waiting for a server that hung asks from its own thread.
        with self._lock:
            if self._server is None or not self._server.is_usable:
                self.close()
                self._server = _Server(self._arguments)
            return self._server


def _python(module: str, arguments: list[str], stdin: Any, stdout: int) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", f"p300flow.server.worker.{module}", *arguments],
        stdin=stdin,
        stdout=stdout,
        env=os.environ | ONE_THREAD | ONE_ARENA,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        # Out of reach of the terminal's Ctrl-C.
        process_group=0 if os.name == "posix" else None,
    )
