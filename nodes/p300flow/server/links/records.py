"""What the launcher knows of a link. It is apart from the sockets, so that the launcher need not load ZeroMQ."""

import msgspec


class LinkPlan(msgspec.Struct):
    """One edge of the graph, as both its ends know it."""

    name: str
    sender: str
    output: str
    input: str
    kind: str
    token: str
    # A lossy link sheds its oldest frames rather than hold back its sender.
    lossy: bool = False
    # Where the sender listens, if the link joins two hosts.
    remote: str | None = None
    # The sender's host and the receiver's.
    hosts: tuple[str, str] = ("", "")
    is_keyed: bool = False


class OutputPosition(msgspec.Struct):
    """How far one output has come."""

    seq: int = 0
    description: bytes | None = None
    # Kept only where a link may shed it.
    revision: bytes | None = None


class Position(msgspec.Struct):
    """How far the receiver has read."""

    incarnation: int | None = None
    seq: int = 0
    description: bytes | None = None
    ended: bool = False


def shed_count(link: str) -> str:
    """What a sender counts a link's shed frames as."""
    return f"frames shed on the way to {link}"
