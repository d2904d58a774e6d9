"""What a reader is asked for."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from p300flow.server.errors import InputError, suggest
from p300flow.trials.layout import Layout
from p300flow.trials.markers.dialect import Dialect

log = logging.getLogger(__name__)

T = TypeVar("T")


class SeveralPartsError(InputError):
    def __init__(self, names: list[str]) -> None:
        super().__init__(f"it holds several recordings; write {' or '.join(names)}")
        self.names = names


@dataclass(frozen=True)
class Request:
    path: Path
    # What follows the colon in `s6.mat:train`.
    part: str | None = None
    layout: Layout | None = None
    dialect: Dialect | None = None
    # The file's first bytes.
    head: bytes = b""
    # Which of `part` and `dialect` a reader has made use of.
    taken: set[str] = field(default_factory=set)

    @property
    def is_part_unused(self) -> bool:
        return bool(self.part) and "part" not in self.taken

    def take_part(self) -> str | None:
        self.taken.add("part")
        return self.part

    def take_rate(self) -> float | None:
        """The rate in `run.csv:256Hz`."""
        if not (stated := re.fullmatch(r"([\d.]+) ?Hz", self.part or "", re.IGNORECASE)):
            return None
        self.take_part()
        if not float(stated[1]):
            raise InputError("its rate cannot be 0 Hz")
        return float(stated[1])

    def take_dialect(self) -> Dialect | None:
        self.taken.add("dialect")
        return self.dialect

    def choose(self, parts: Mapping[str, T]) -> T:
        """The part that was asked for, or the only one."""
        if self.take_part() is None and len(parts) > 1:
            raise SeveralPartsError([f"{self.path}:{name}" for name in parts])
        part = next(iter(parts)) if self.part is None else self.part
        if part not in parts:
            raise InputError(f"it has no part {part!r}. {suggest(part, parts)}")
        return parts[part]

    def warn_of_cut(self) -> None:
        log.warning("%s is cut off; reading it up to the cut", self.path)

    def grid(self, own: Layout) -> Layout:
        """The user's symbols in place of the file's, which fixes the grid's shape."""
        if self.layout and (self.layout.rows, self.layout.columns) != (own.rows, own.columns):
            raise InputError(
                f"its grid is {own.rows} by {own.columns}, but the layout given is "
                f"{self.layout.rows} by {self.layout.columns}"
            )
        return self.layout or own
