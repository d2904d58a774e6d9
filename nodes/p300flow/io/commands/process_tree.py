"""Runs a program so that it, and all that it starts, ends with this process, even if that is killed."""

import ctypes
import os
import signal
import subprocess
import sys
import time
from collections.abc import Mapping
from contextlib import suppress

CLOSING_SECONDS, POLL_SECONDS = 1.0, 0.005
# Standard output is for the letters.
OUTPUT = 2

if sys.platform == "win32":
    from ctypes import wintypes

    EXTENDED_LIMITS, KILL_ON_JOB_CLOSE = 9, 0x2000

    class ProcessTree:
        """In a job object, whose processes Windows ends when its last handle is closed."""

        def __init__(self, command: list[str], environment: Mapping[str, str]) -> None:
            kernel = self._kernel = ctypes.WinDLL("kernel32")
            kernel.CreateJobObjectW.restype = wintypes.HANDLE
            # JOBOBJECT_EXTENDED_LIMIT_INFORMATION, whose fifth word is LimitFlags.
            limits = (wintypes.DWORD * (36 if sys.maxsize > 2**32 else 28))(0, 0, 0, 0, KILL_ON_JOB_CLOSE)
            self._job = wintypes.HANDLE(kernel.CreateJobObjectW(None, None))
            kernel.SetInformationJobObject(self._job, EXTENDED_LIMITS, limits, ctypes.sizeof(limits))
            self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=OUTPUT, env=environment)
            kernel.AssignProcessToJobObject(self._job, wintypes.HANDLE(int(vars(self.process)["_handle"])))

        def close(self) -> None:
            self._kernel.CloseHandle(self._job)
            # In case Windows has refused the job.
            self.process.kill()
            self.process.wait()

else:
    # Reads the session's number, and kills its processes at the next line or at the end of the pipe. Those in other
    # groups, as under `timeout`, can be found only where there is a /proc. A shell takes little memory for this.
    GUARD = """
    read -r session || exit
    read -r _
    kill -s KILL -- "-$session"
    for file in /proc/[0-9]*/stat; do
        read -r line < "$file" && set -- ${line##*) } && [ "$4" = "$session" ] && kill -s KILL -- "-$3"
    done
    """

    class ProcessTree:
        """In a session of its own, beside a guard that outlives this process. Only a daemon leaves the session."""

        def __init__(self, command: list[str], environment: Mapping[str, str]) -> None:
            self._guard = subprocess.Popen(
                ["/bin/sh", "-c", GUARD],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
            assert self._guard.stdin is not None
            pipe = self._guard.stdin.fileno()
            try:
                self.process = subprocess.Popen(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=OUTPUT,
                    env=environment,
                    start_new_session=True,
                    # Before the program begins, so that there is no moment at which it is unguarded.
                    preexec_fn=lambda: os.write(pipe, b"%d\n" % os.getpid()),
                )
            except BaseException:
                self._guard.communicate()
                raise

        def close(self) -> None:
            deadline = time.monotonic() + CLOSING_SECONDS
            # Each call raises once the group is empty. A wrapper's children get as long to end as it does.
            with suppress(OSError):
                os.killpg(self.process.pid, signal.SIGTERM)
                while time.monotonic() < deadline:
                    time.sleep(POLL_SECONDS)
                    self.process.poll()
                    os.killpg(self.process.pid, 0)
                os.killpg(self.process.pid, signal.SIGKILL)
            self._guard.communicate(b"\n")
            self.process.wait()
