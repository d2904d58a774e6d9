"""Runs commands as a user would, and watches what they print."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest import SkipTest

import numpy as np
import psutil

P300FLOW = (sys.executable, "-m", "p300flow")


def wait_until(condition, describe=lambda: "", timeout=90):
    """The condition's first true value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited in vain\n{describe()}"
        time.sleep(0.01)
    return value


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def noting_stolen_time():
    """Prints how much of the work's processor time a virtual machine's host withheld, which inflates every delay."""
    before = np.array(_worked_and_stolen())
    yield
    worked, stolen = _worked_and_stolen() - before
    print(f"The host withheld {stolen / (worked + stolen):.1%} of the processor time asked for.")


def _worked_and_stolen():
    times = psutil.cpu_times()
    return times.user + times.system, getattr(times, "steal", 0.0)


class Output:
    """What a command has printed, from its `out_lines` and `err_lines`."""

    @property
    def out(self):
        return "".join(self.out_lines)

    @property
    def err(self):
        return "".join(self.err_lines)

    @property
    def decisions(self):
        return [json.loads(line) for line in self.out_lines]

    @property
    def text(self):
        return "".join(decision["symbol"] or "-" for decision in self.decisions)


class Command(Output):
    def __init__(self, arguments, *, program=P300FLOW, cwd=None, env=None):
        self.process = subprocess.Popen(
            [*map(str, program), *map(str, arguments)],
            cwd=cwd,
            env=os.environ | (env or {}),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self.out_lines, self.err_lines = [], []
        self._readers = [
            threading.Thread(target=self._collect, args=pair, daemon=True)
            for pair in ((self.process.stdout, self.out_lines), (self.process.stderr, self.err_lines))
        ]
        for reader in self._readers:
            reader.start()

    @staticmethod
    def _collect(pipe, lines):
        with pipe:
            for line in pipe:
                lines.append(line)

    @property
    def status(self):
        return self.process.poll()

    def wait_for(self, condition, timeout=90):
        def holds():
            ended = self.status is not None and not any(reader.is_alive() for reader in self._readers)
            value = condition()
            assert value or not ended, f"it ended with status {self.status}\n{self.out}\n{self.err}"
            return value

        return wait_until(holds, lambda: f"{self.out}\n{self.err}", timeout)

    def wait_for_log(self, phrase, times=1):
        self.wait_for(lambda: self.err.count(phrase) >= times)

    def wait_for_lines(self, count):
        self.wait_for(lambda: len(self.out_lines) >= count)

    def nodes(self):
        """The node processes by name, found as `ps` would show them."""
        found = {}
        for child in psutil.Process(self.process.pid).children(recursive=True):
            with suppress(psutil.Error):
                if "p300flow.server.worker.node_process" in (words := child.cmdline()):
                    found[words[-2]] = child
        return found

    def finish(self, timeout=200):
        wait_until(lambda: self.status is not None, lambda: f"{self.out}\n{self.err}", timeout)
        for reader in self._readers:
            reader.join(10)
        return self

    def stop(self):
        family = self.family() if os.name == "nt" else []
        try:
            self.process.send_signal(getattr(signal, "CTRL_BREAK_EVENT", signal.SIGTERM))
        except SystemError as error:
            # Python has killed the first process instead, which in a venv only starts the real one.
            for process in family:
                with suppress(psutil.Error):
                    process.kill()
            raise SkipTest("Windows sends Ctrl-Break through a console, and there is none") from error
        return self.finish()

    def kill(self):
        if self.status is None:
            with suppress(psutil.Error):
                # Held still first, or it would restart a node that the next test might then find on LSL.
                (parent := psutil.Process(self.process.pid)).suspend()
                for process in parent.children(recursive=True):
                    with suppress(psutil.Error):
                        process.kill()
            self.process.kill()
        self.process.wait()
        with suppress(OSError):
            self.process.stdin.close()

    def family(self):
        parent = psutil.Process(self.process.pid)
        return [parent, *parent.children(recursive=True)]

    def memory(self):
        """The PSS of the command and all that it has started, in MiB."""
        return sum(process.memory_full_info().pss for process in self.family()) / 2**20

    def cpu_over(self, seconds):
        """The share of one core that they use over the next seconds."""
        family = self.family()

        def used():
            # The scheduler's own count, in nanoseconds; the usual one is sampled a hundred times a second.
            threads = (path for process in family for path in Path(f"/proc/{process.pid}/task").glob("*/schedstat"))
            return sum(int(path.read_text().split()[0]) for path in threads) / 1e9, time.monotonic()

        before = used()
        time.sleep(seconds)
        after = used()
        return (after[0] - before[0]) / (after[1] - before[1])
