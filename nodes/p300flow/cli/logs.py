"""Logs on standard error, as text or as JSON lines."""

import json
import logging
import os
import sys
from datetime import UTC, datetime
from typing import TextIO

from p300flow.server.worker.group import running

# What has been spelled on standard output since its last line ended.
open_line: list[str] = []


def _node(record: logging.LogRecord) -> str | None:
    return getattr(record, "node", None) or getattr(running, "node", None)


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        node = f"[{node}] " if (node := _node(record)) else ""
        level = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        return f"{node}{level}{record.getMessage()}"


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return json.dumps(
            {
                "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
                "level": record.levelname.lower(),
                "node": _node(record),
                "message": record.getMessage(),
            }
        )


class _Handler(logging.StreamHandler[TextIO]):
    """Where both go to one terminal or file, a log's line does not land in the middle of the spelled one."""

    def emit(self, record: logging.LogRecord) -> None:
        if is_in_the_way := open_line and _share_a_file():
            print(flush=True)
        super().emit(record)
        if is_in_the_way:
            print(*open_line, sep="", end="", flush=True)


def _share_a_file() -> bool:
    try:
        return sys.stdout.isatty() and sys.stderr.isatty() if os.name == "nt" else os.path.sameopenfile(1, 2)
    except OSError:
        return False


def set_up_logs(log_format: str = "text") -> None:
    handler = _Handler()
    handler.setFormatter(_Json() if log_format == "json" else _Text())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("p300flow").setLevel(logging.INFO)
