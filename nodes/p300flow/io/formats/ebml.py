"""OpenViBE's variant of EBML, whose integers run to ten bytes, more than general libraries allow."""

from collections.abc import Iterator

from p300flow.server.errors import InputError

LONGEST_INTEGER = 10


class CutOffError(InputError):
    """The bytes end in the middle of a node."""


def nodes(content: memoryview) -> Iterator[tuple[int, memoryview]]:
    """The id and payload of each node in a row of them."""
    position = 0
    while position < len(content):
        identifier, position = _integer(content, position)
        length, position = _integer(content, position)
        if position + length > len(content):
            raise CutOffError("a node is cut off")
        yield identifier, content[position : position + length]
        position += length


def children(content: memoryview, wanted: int) -> list[memoryview]:
    return [payload for identifier, payload in nodes(content) if identifier == wanted]


def find(content: memoryview, *path: int) -> memoryview:
    """The payload at the end of a path of ids. It is empty if there is none, as the number 0 is."""
    for wanted in path:
        content = next((payload for identifier, payload in nodes(content) if identifier == wanted), content[:0])
    return content


def number(payload: memoryview) -> int:
    if len(payload) > 8:
        raise InputError("a number is longer than 8 bytes")
    return int.from_bytes(payload, "big")


def _integer(content: memoryview, position: int) -> tuple[int, int]:
    """The number of leading zero bits gives the length."""
    head = int.from_bytes(bytes(content[position : position + 2]).ljust(2, b"\xff"), "big")
    length = 17 - head.bit_length()
    if length > LONGEST_INTEGER:
        raise InputError("it is not OpenViBE's EBML")
    if position + length > len(content):
        raise CutOffError("a node is cut off")
    return int.from_bytes(content[position : position + length], "big") ^ 1 << 7 * length, position + length
