"""What the launcher and a node's process tell each other, over the process's standard input and output.

Pipes need no address, keep secrets off the command line, and close when either side dies.
"""

import struct
from collections.abc import Iterator
from typing import IO, Any, TypeAlias

import msgpack
import msgspec

from p300flow.server.findings import Findings
from p300flow.server.links.keys import Keyring
from p300flow.server.links.records import LinkPlan, OutputPosition, Position
from p300flow.server.links.wire import encode
from p300flow.server.memory import Remembered
from p300flow.server.plain import from_plain, to_plain
from p300flow.server.plan import NodePlan

_LENGTH = struct.Struct("<Q")


class Checkpoint(msgspec.Struct):
    positions: dict[str, Position]
    streams: dict[str, OutputPosition]
    # By node.
    states: dict[str, bytes]


class _Tagged(msgspec.Struct, tag=True):
    pass


class Assignment(_Tagged):
    """For one process. Its links' ports are called `NODE.PORT`, as are those of `feeds`, which stay inside it."""

    plans: list[NodePlan]
    feeds: dict[str, str]
    incarnation: int
    inputs: list[LinkPlan]
    outputs: list[LinkPlan]
    import_path: list[str]
    keyring: Keyring | None = None
    checkpoint: Checkpoint | None = None
    # What each node has remembered, by key.
    memories: dict[str, dict[str, bytes]] = {}
    # Whether the process is only to try its nodes' settings out, and then end.
    is_tryout: bool = False


class Connect(_Tagged):
    sender: str
    address: str


class Go(_Tagged):
    """Every node on this host is open, so a source may start."""


class Stop(_Tagged):
    """A source is to end its stream."""


class Relay(_Tagged):
    """What a node is to tell the other hosts that it sends to: its findings and those upstream, by node."""

    findings: dict[str, Findings]


class Standing(_Tagged):
    """How the run stands, for a sink that tells a front end."""

    status: dict[str, Any]


class Tap(_Tagged):
    """Send copies of those outputs' frames to that address, for a while."""

    address: str
    # The kind of each.
    ports: dict[str, str]


class Ready(_Tagged):
    address: str | None


class Pulse(_Tagged):
    """Proof that the node's loop turns, with its figures."""

    frames: int = 0
    chunks: int = 0
    busy_seconds: float = 0.0
    delay: float = 0.0
    # By node.
    counts: dict[str, dict[str, int]] = {}
    # By node: its own, and those that other hosts have sent it.
    findings: dict[str, Findings] = {}
    facts: dict[str, Any] = {}
    # For each output link that waits for a release, how many of its frames have had one.
    unreleased: dict[str, int] = {}
    linked: bool = False
    # All is sent and safe; and observers have it too.
    finished: bool = False
    done: bool = False


class Saved(_Tagged):
    checkpoint: Checkpoint


class Busy(_Tagged):
    """A node begins, or has finished, work that may take as long as its start."""

    is_busy: bool


class Logged(_Tagged):
    level: int
    message: str
    node: str | None = None


class Printed(_Tagged):
    text: str


class Failed(_Tagged):
    cause: str
    bad_input: bool


Order: TypeAlias = Assignment | Connect | Go | Stop | Relay | Standing | Remembered | Tap
Report: TypeAlias = Ready | Pulse | Saved | Remembered | Busy | Logged | Printed | Failed


def write(pipe: IO[bytes], message: Order | Report) -> None:
    try:
        packed = encode(message)
    except UnicodeEncodeError:  # A file's name need not be valid Unicode, which only the slower way allows for.
        packed = msgpack.packb(to_plain(message), unicode_errors="surrogatepass")
    pipe.write(_LENGTH.pack(len(packed)) + packed)
    pipe.flush()


def read(pipe: IO[bytes], kind: Any) -> Iterator[Any]:
    """Messages until the pipe closes. One that a killed process left unfinished is dropped."""
    while len(header := pipe.read(_LENGTH.size)) == _LENGTH.size:
        (length,) = _LENGTH.unpack(header)
        if len(packed := pipe.read(length)) < length:
            return
        yield from_plain(msgpack.unpackb(packed, unicode_errors="surrogatepass"), kind)
