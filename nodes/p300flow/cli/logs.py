"""Logs on standard error, as text or as JSON lines."""

import json
import logging
from datetime import UTC, datetime

from p300flow.runtime.launcher.inline import running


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


def set_up_logs(log_format: str = "text") -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Json() if log_format == "json" else _Text())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("p300flow").setLevel(logging.INFO)
