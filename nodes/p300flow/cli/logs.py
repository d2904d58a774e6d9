"""Logs on standard error."""

import logging


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        node = f"[{node}] " if (node := getattr(record, "node", None)) else ""
        level = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        return f"{node}{level}{record.getMessage()}"


def set_up_logs() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Text())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("p300flow").setLevel(logging.INFO)
