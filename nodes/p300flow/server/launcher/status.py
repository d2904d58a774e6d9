"""What a running graph says about itself, kept in a file for `p300flow status` to read."""

import os
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import msgspec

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


class StatusFile:
    """A failure to write is ignored: a full disk must not end a run."""

    def __init__(self) -> None:
        self.id = f"{os.getpid()}-{os.urandom(4).hex()}"

    def write(self, status: Status) -> None:
        with suppress(OSError):
            scratch = private_folder() / f"{self.id}.part"
            scratch.write_bytes(msgspec.json.encode(status))
            scratch.replace(scratch.with_suffix(".json"))

    def remove(self) -> None:
        with suppress(OSError):
            for path in private_folder().glob(f"{self.id}.*"):
                path.unlink()


def running_graphs() -> list[Status]:
    """Those of this user, on this machine or in this container."""
    found = []
    for path in sorted(private_folder().glob("*.json")):
        with suppress(OSError, msgspec.DecodeError):
            age = time.time() - path.stat().st_mtime
            if age < STALE_SECONDS:
                found.append(msgspec.json.decode(path.read_bytes(), type=Status))
            elif age > FORGOTTEN_SECONDS:
                path.unlink()
    return found


def private_folder() -> Path:
    """Whoever can write in it can steer this user's runs."""
    user = os.getuid() if hasattr(os, "getuid") else None
    folder = Path(tempfile.gettempdir(), "p300flow" if user is None else f"p300flow-{user}")
    folder.mkdir(mode=0o700, exist_ok=True)
    if user is not None and folder.lstat().st_uid != user:
        raise PermissionError(f"{folder} belongs to another user")
    if user is not None and folder.stat().st_mode & 0o077:
        folder.chmod(0o700)
    return folder
