"""Requests to a running graph. They are files in a folder that only the run's user can open."""

import os
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from p300flow.server.errors import InputError, RunError, suggest
from p300flow.server.launcher.status import Status, check_none_is_hidden, private_folder, running_graphs, unusable

ANSWER_SECONDS, POLL_SECONDS = 30.0, 0.01


class Request(msgspec.Struct):
    """One of these is given."""

    settings: dict[str, Any] = {}
    # The name of another action that the run's controls may know, and its arguments.
    action: tuple[str, ...] = ()
    # `NODE` or `NODE.PORT`, and the address to send its frames to.
    tap: tuple[str, str] | None = None
    # Then nobody waits for a reply.
    is_renewal: bool = False


class _Reply(msgspec.Struct):
    refusal: str | None


def find_run(name: str | None) -> Status:
    """The run of that name, or the only one. Of a graph that is split over hosts, it is the source's part."""
    runs = running_graphs()
    named = [run for run in runs if name in (None, run.name, str(run.pid))]
    if name is None or not named:
        check_none_is_hidden(runs)
    if len(named) == 1:
        return named[0]
    names = [run.name or str(run.pid) for run in runs]
    if not runs:
        raise RunError("no graph of yours is running, unless it is one with --inline")
    if not named:
        raise InputError(f"no run is called {name!r}. {suggest(str(name), names)}")
    raise InputError(f"several graphs are running, so choose one with --name: {', '.join(names)}")


def post(run: Status, request: Request) -> Path:
    try:
        path = private_folder() / f"{run.id}.{time.time_ns()}-{os.urandom(4).hex()}.part"
        path.write_bytes(msgspec.json.encode(request))
        return path.replace(path.with_suffix(".request"))
    except OSError as error:
        raise RunError(unusable(error)) from error


def ask(run: Status, request: Request) -> None:
    """Raises InputError, with the reason, if the run refuses."""
    path, deadline = post(run, request), time.monotonic() + ANSWER_SECONDS
    while not path.with_suffix(".reply").exists():
        if time.monotonic() > deadline or not path.with_name(f"{run.id}.json").exists():
            path.unlink(missing_ok=True)
            raise RunError("the run has ended, or does not answer")
        time.sleep(POLL_SECONDS)
    reply = msgspec.json.decode(path.with_suffix(".reply").read_bytes(), type=_Reply)
    path.with_suffix(".reply").unlink()
    if reply.refusal:
        raise InputError(reply.refusal)


def waiting_requests(run_id: str) -> Iterator[tuple[Path, Request]]:
    with suppress(OSError):
        for path in sorted(private_folder().glob(f"{run_id}.*.request")):
            with suppress(OSError, msgspec.DecodeError):
                content = path.read_bytes()
                path.unlink()
                yield path, msgspec.json.decode(content, type=Request)


def reply_to(path: Path, refusal: str | None) -> None:
    with suppress(OSError):
        path.with_suffix(".part").write_bytes(msgspec.json.encode(_Reply(refusal)))
        path.with_suffix(".part").replace(path.with_suffix(".reply"))
