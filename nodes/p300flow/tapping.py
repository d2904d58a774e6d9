"""`tap`: looks at a running node's output."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import lru_cache
from threading import Event
from typing import Any, cast

import msgpack
import msgspec
import numpy as np
import zmq

from p300flow.server.frames import Description, End, Frame, Gap, Revision
from p300flow.server.launcher.requests import Request, ask, find_run, post
from p300flow.server.launcher.status import Status, running_graphs
from p300flow.server.links import wire
from p300flow.server.links.sockets import Sockets
from p300flow.server.links.taps import MOST_MESSAGES
from p300flow.server.plain import decode_array
from p300flow.server.ports import frame_decoder, is_at_hand

RENEWAL_SECONDS, POLL_MILLISECONDS = 1.0, 100


def tap(node: str, *, name: str | None = None, stop: Event | None = None) -> Iterator[Frame]:
    """Follow the output of a node in a graph that is running on this machine. It never slows the graph.

    Parameters
    ----------
    node : str
        The node's name for all its outputs, or `NODE.PORT` for one.
    name : str | None
        The run's name, if several are running.
    stop : threading.Event | None
        Ends the iterator once it is set. So does the end of the run.

    Returns
    -------
    frames : iterator of Frame
        From now on, after the stream's `Description`. A `Gap` stands for those that were not read in time.
        A lab's own frame has its class if you have imported that, and otherwise one with the same name and fields.
    """
    return _frames(find_run(name), node, stop or Event())


def _frames(run: Status, node: str, stop: Event) -> Iterator[Frame]:
    with closing(Sockets()) as sockets:
        socket, address = sockets.listen_on_loopback(zmq.PULL, MOST_MESSAGES)
        ask(run, request := Request(tap=(node, address)))
        # By output: where the next frame should be, and the description that has been given last.
        expected: dict[str, tuple[int, int]] = {}
        described: dict[str, Frame] = {}
        readers: dict[str, Callable[[bytes], Frame]] = {}
        renewed_at = time.monotonic()
        while not stop.is_set():
            if is_due := time.monotonic() > renewed_at + RENEWAL_SECONDS:
                renewed_at = time.monotonic()
            is_running = not is_due or any(other.id == run.id for other in running_graphs())
            if is_due and is_running:
                post(run, msgspec.structs.replace(request, is_renewal=True))
            if not socket.poll(POLL_MILLISECONDS):
                if is_running:
                    continue
                return
            port, kind, packed, description = msgspec.msgpack.decode(socket.recv())
            read = readers.get(kind) or readers.setdefault(kind, _reader(kind))
            if not isinstance(message := wire.decode_message(packed), wire.Frames):
                continue
            incarnation, seq = expected.get(port, (message.incarnation, message.seq))
            if incarnation != message.incarnation or seq < message.seq:
                seq = message.seq
                yield Gap("the tap has missed frames")
            if description and seq == message.seq and described.get(port) != (stream := read(description)):
                yield stream
                described[port] = stream
            # A node that was restarted sends some frames again.
            expected[port] = message.incarnation, max(seq, message.seq + len(message.frames))
            for frame in map(read, message.frames[seq - message.seq :]):
                described |= {port: frame} if isinstance(frame, Description) else {}
                if not isinstance(frame, End | Revision):
                    yield frame


def _reader(kind: str) -> Callable[[bytes], Frame]:
    """Imports no class for a tap. A frame whose class is not loaded here gets a stand-in with its name and fields."""
    decoder = frame_decoder("+".join(filter(is_at_hand, kind.split("+"))) or "signal")

    def read(payload: bytes) -> Frame:
        try:
            frame = wire.decode_frame(payload, decoder)
        except wire.WireError:
            fields = msgpack.unpackb(payload, object_hook=_as_array, strict_map_key=False)
            return _stand_in(str(fields.pop("type")), tuple(fields))(**fields)
        return msgspec.structs.replace(frame, fitted={}) if isinstance(frame, Description) else frame

    return read


def _as_array(fields: dict[Any, Any]) -> object:
    return decode_array(np.ndarray, fields) if fields.keys() == {"dtype", "shape", "data"} else fields


@lru_cache
def _stand_in(name: str, fields: tuple[str, ...]) -> type[Frame]:
    return cast(type[Frame], msgspec.defstruct(name, fields, bases=(Frame,)))
