"""What a node has asked the launcher to keep for it."""

from collections.abc import Callable
from typing import Any

import msgspec

from p300flow.server.packing import pack, unpack

# Where a node has its memory, under a name that no user's attribute has.
MEMORY_ATTRIBUTE = "_p300flow_memory"


class Remembered(msgspec.Struct, tag=True):
    """One entry. Nodes send these to the launcher, and the launcher sends a source the changes that are asked for."""

    node: str
    key: str
    value: bytes | None
    # An input, and the encoded frame from it that a sink is about to act on. It goes in the same message as the
    # entry which says so, so that the launcher hears of it exactly once.
    result: tuple[str, bytes] | None = None

    def apply_to(self, entries: dict[str, bytes]) -> None:
        if self.value is None:
            entries.pop(self.key, None)
        else:
            entries[self.key] = self.value


class Memory:
    """report: hands an entry to the launcher before it returns. Without it, nothing outlasts the process."""

    def __init__(
        self,
        node: str = "",
        entries: dict[str, bytes] | None = None,
        report: Callable[[Remembered], None] | None = None,
    ) -> None:
        self._node, self.entries, self._report = node, entries or {}, report

    def keep(self, key: str, value: object, result: tuple[str, bytes] | None = None) -> None:
        entry = Remembered(self._node, key, None if value is None else pack(value), result)
        entry.apply_to(self.entries)
        if self._report:
            self._report(entry)

    def recall(self, key: str) -> Any:
        return unpack(self.entries[key]) if key in self.entries else None

    def __deepcopy__(self, copied: dict[int, Any]) -> "Memory":
        """A copy of a node does not speak for the node."""
        return Memory(self._node, dict(self.entries))


def memory_of(node: object) -> Memory:
    memory: Memory = vars(node).setdefault(MEMORY_ATTRIBUTE, Memory())
    return memory
