"""What a running graph says about itself, kept in a file for `p300flow status` to read."""

import os
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Literal

import msgspec

from p300flow.server.errors import RunError
from p300flow.server.launcher.health import Health

# A launcher writes twice a second, so an older file is that of one that has died or hung.
STALE_SECONDS = 5.0
FORGOTTEN_SECONDS = 3600.0


class NodeStatus(msgspec.Struct):
    name: str
    type: str
    host: str
    # starting, running, unlinked, restarting or done.
    state: str
    pid: int | None
    frames_per_second: float
    # The wait in the node's input links, plus its own time for a frame.
    delay_ms: float
    gaps: int
    restarts: int
    counts: dict[str, int]


class Change(msgspec.Struct):
    """A request of `control` that has been accepted. They count from 1."""

    number: int
    sentence: str
    # As in the request. It is empty for a change of settings.
    action: tuple[str, ...] = ()
    # Until then it waits for its place in the stream, such as the next trial.
    is_in_force: bool = False


class Ending(msgspec.Struct):
    kind: Literal["finished", "stopped", "failed"]
    sentence: str

    @classmethod
    def of(cls, error: Exception | None, *, was_stopped: bool) -> "Ending":
        if error:
            return cls("failed", f"The run has failed: {str(error).rstrip('.') or type(error).__name__}.")
        if was_stopped:
            return cls("stopped", "The run was stopped.")
        return cls("finished", "The run has finished: its source had no more to send.")


class Status(msgspec.Struct):
    pid: int
    nodes: list[NodeStatus]
    # Why data is not flowing, if it is not.
    problem: str | None
    health: Health = Health()
    # The user's name for the run, and that of its files.
    name: str | None = None
    id: str = ""
    frames_shed_from_recordings: int = 0
    changes: list[Change] = []
    ending: Ending | None = None


def new_run_id() -> str:
    return f"{os.getpid()}-{os.urandom(4).hex()}"


class StatusFile:
    """A failure to write gets one warning: a full disk must not end a run."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self.id = new_run_id()
        self._warn, self._has_warned = warn, False

    def write(self, status: Status) -> None:
        try:
            scratch = private_folder() / f"{self.id}.part"
            try:
                scratch.write_bytes(msgspec.json.encode(status))
                scratch.replace(scratch.with_suffix(".json"))
            finally:
                # An empty file takes no space, so it shows that the run is there even when the disk is full.
                scratch.with_suffix(".alive").touch()
        except OSError as error:
            if not self._has_warned:
                self._warn(f"status, control and tap cannot reach this run for now: {unusable(error)}")
            self._has_warned = True

    def remove(self) -> None:
        with suppress(OSError):
            # Sorted, so that `.alive` goes before the status does.
            for path in sorted(private_folder().glob(f"{self.id}.*")):
                path.unlink()


def running_graphs() -> list[Status]:
    """Those of this user, on this machine or in this container, whose status can be read."""
    found = []
    with suppress(OSError):
        for path in _fresh_files(".json"):
            with suppress(OSError, msgspec.DecodeError):
                found.append(msgspec.json.decode(path.read_bytes(), type=Status))
    return found


def check_none_is_hidden(runs: list[Status]) -> None:
    """Raises RunError if more than these may be running."""
    try:
        # Those that have begun since `runs` were read are not hidden.
        alive, known = _fresh_files(".alive"), {run.id for run in (*runs, *running_graphs())}
        if pids := [path.stem.partition("-")[0] for path in alive if path.stem not in known and path.exists()]:
            raise RunError(f"process {' and '.join(pids)} cannot write its status. Is {_folder().parent} full?")
        if not runs:
            # Where not even an empty file can be made, a run leaves no sign.
            tempfile.TemporaryFile(dir=private_folder()).close()
    except OSError as error:
        raise RunError(unusable(error)) from error


def _fresh_files(suffix: str) -> list[Path]:
    """It also removes those of runs that were killed long ago."""
    fresh = []
    for path in sorted(private_folder().glob(f"*{suffix}")):
        with suppress(OSError):
            age = time.time() - path.stat().st_mtime
            if age < STALE_SECONDS:
                fresh.append(path)
            elif age > FORGOTTEN_SECONDS:
                path.unlink()
    return fresh


def unusable(error: OSError) -> str:
    return f"cannot use {_folder()}: {error.strerror or error}"


def _folder() -> Path:
    """From the environment alone. `tempfile` would pass over a full folder, to one that may hold other runs."""
    chosen = next(filter(None, map(os.environ.get, ("TMPDIR", "TEMP", "TMP"))), None)
    if hasattr(os, "getuid"):
        return Path(chosen or "/tmp", f"p300flow-{os.getuid()}")
    return Path(chosen or Path.home() / "AppData/Local/Temp", "p300flow")


def private_folder() -> Path:
    """Whoever can write in it can steer this user's runs."""
    user, folder = os.getuid() if hasattr(os, "getuid") else None, _folder()
    folder.mkdir(mode=0o700, exist_ok=True)
    if user is not None and folder.lstat().st_uid != user:
        raise PermissionError("it belongs to another user")
    if user is not None and folder.stat().st_mode & 0o077:
        folder.chmod(0o700)
    return folder
