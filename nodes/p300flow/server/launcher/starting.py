"""Starts nodes' processes: on Linux by forking them from one server, and elsewhere each by itself."""

import os
import signal
import socket
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import IO, Any

from p300flow.server.plan import NodePlan

# Nodes work on small arrays side by side, where a pool of BLAS threads only gets in the way.
# Nor would such a pool outlive a fork.
ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# glibc would otherwise give each of a node's few threads a heap of its own.
ONE_ARENA = {"MALLOC_ARENA_MAX": "1"}


class Forked:
    """As much of `Popen` as a launcher needs. The server writes the pid, and later the exit status, to `news`."""

    def __init__(self, stdin: IO[bytes], stdout: IO[bytes], news: IO[bytes], server: subprocess.Popen[bytes]) -> None:
        self.stdin, self.stdout, self._news, self._server = stdin, stdout, news, server
        self.pid: int | None = None
        self.returncode: int | None = None

    def wait_for_start(self) -> None:
        self.pid = int(self._news.readline() or 0) or None

    def wait(self) -> None:
        with self._news:
            # If the server has died, there is nobody to say how the node ended.
            self.returncode = int(self._news.readline() or 1)

    def kill(self) -> None:
        if self.returncode is None:
            with suppress(ProcessLookupError):
                # One that has not been forked yet is waiting for a server that hangs.
                os.kill(self.pid, signal.SIGKILL) if self.pid else self._server.kill()


class Starter:
    def __init__(self, processes: Mapping[str, Sequence[NodePlan]]) -> None:
        self._types = {name: ",".join(plan.spec.type for plan in plans) for name, plans in processes.items()}
        longest = max((len(os.fsencode(name + types)) for name, types in self._types.items()), default=0)
        # The blanks make room for a node's name and type in what `ps` shows.
        self._arguments = [
            *{own.type for plans in processes.values() for plan in plans for own in (plan.spec, *plan.wrappers)},
            " " * (longest + 4),
        ]
        self._server: tuple[subprocess.Popen[bytes], socket.socket] | None = None

    def start(self, name: str) -> Forked | subprocess.Popen[bytes]:
        """It does not wait for the process to be there."""
        if sys.platform != "linux":
            return _python("node_process", [name, self._types[name]], subprocess.PIPE, subprocess.PIPE)
        if self._server is None or self._server[0].poll() is not None:
            self.close()
            ours, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
            with theirs:
                self._server = _python("fork_server", self._arguments, theirs, subprocess.DEVNULL), ours
        server, requests = self._server
        (inbound, stdin), (stdout, outbound), (news, own_news) = os.pipe(), os.pipe(), os.pipe()
        # If the server has just died, the closed pipes will look like a node that has, and it is started again.
        with suppress(OSError):
            socket.send_fds(requests, [os.fsencode(f"{name}\0{self._types[name]}")], [inbound, outbound, own_news])
        for descriptor in (inbound, outbound, own_news):
            os.close(descriptor)
        return Forked(os.fdopen(stdin, "wb"), os.fdopen(stdout, "rb"), os.fdopen(news, "rb"), server)

    def close(self) -> None:
        if self._server:
            (server, requests), self._server = self._server, None
            requests.close()
            server.kill()
            server.wait()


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
