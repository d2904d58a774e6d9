"""The msgpack encoding of frames, and of the messages that carry them over a link."""

from typing import TypeAlias, final

import msgspec

from p300flow.server.findings import Findings
from p300flow.server.frames import Count, Frame
from p300flow.server.plain import encode_array

VERSION = 1
MAX_FRAME_BYTES = 16 << 20
# ZeroMQ drops the connection beyond this, before taking the memory.
MAX_MESSAGE_BYTES = 2 * MAX_FRAME_BYTES


class WireError(ValueError):
    """Bytes that are not a frame or a message."""


class _Message(msgspec.Struct, tag_field="op", tag=str.lower, kw_only=True):
    version: int = VERSION


class Hello(_Message):
    """Receiver to sender: send this link's frames from `seq` on, if they are still of that incarnation."""

    link: str
    token: str
    incarnation: int | None
    seq: Count
    released: Count


class Release(_Message):
    """Receiver to sender: frames before `seq` will never be asked for again."""

    incarnation: int
    seq: Count
    echo: float | None = None


class Answer(_Message):
    """Receiver to sender: an encoded frame for the sender itself. The latest is sent again on each connection."""

    frame: bytes


class Welcome(_Message):
    """Sender to receiver: the next frame is `seq`, and these are the last description and revision before it."""

    incarnation: int
    seq: Count
    description: bytes | None
    revision: bytes | None = None


class Refuse(_Message):
    reason: str


class Frames(_Message):
    """Encoded frames, numbered from `seq` on."""

    incarnation: int
    seq: Count
    frames: list[bytes]


@final
class Mark(_Message):
    """Sender to receiver: all before `seq` has been sent; release it when that is safe."""

    incarnation: int
    seq: Count
    # The sender's clock, echoed in the answer, and how long the last echo took.
    clock: float = 0.0
    delay: float = 0.0
    # Between hosts: what the sender and the nodes before it have found, by node.
    findings: dict[str, Findings] = {}


LinkMessage: TypeAlias = Hello | Release | Answer | Welcome | Refuse | Frames | Mark


# msgspec checks types as it reads msgpack, in a third of the time that unpacking and then checking takes.
_encoder = msgspec.msgpack.Encoder(enc_hook=encode_array)
_message_decoder = msgspec.msgpack.Decoder(LinkMessage)
_MALFORMED = (ValueError, OverflowError, RecursionError, msgspec.DecodeError)

encode = _encoder.encode


def encode_frame(frame: Frame) -> bytes:
    payload = encode(frame)
    if len(payload) > MAX_FRAME_BYTES:
        raise WireError(f"a frame of {len(payload)} bytes is over the limit of {MAX_FRAME_BYTES}")
    return payload


def decode_frame(payload: bytes, decoder: "msgspec.msgpack.Decoder[Frame]") -> Frame:
    if len(payload) > MAX_FRAME_BYTES:
        raise WireError(f"a frame of {len(payload)} bytes is over the limit of {MAX_FRAME_BYTES}")
    try:
        return decoder.decode(payload)
    except _MALFORMED as error:
        raise WireError(str(error)) from error


def decode_message(payload: bytes) -> LinkMessage:
    try:
        message: LinkMessage = _message_decoder.decode(payload)
    except _MALFORMED as error:
        raise WireError(str(error)) from error
    if message.version != VERSION:
        raise WireError(f"a message has version {message.version}, and this p300flow speaks {VERSION}")
    return message
