"""Nodes that are other programs. docs/formats.md gives the exchange, which takes a few lines in any language."""

import os
import shutil
import time
from collections.abc import Iterator
from typing import Literal, TypeAlias

import msgspec
import zmq
from msgspec.structs import replace

from p300flow.catalogue import PORT_KINDS
from p300flow.io.commands.output_check import OutputCheck
from p300flow.io.commands.process_tree import ProcessTree
from p300flow.server.errors import InputError, RunError
from p300flow.server.frames import Description, Frame
from p300flow.server.links import wire
from p300flow.server.links.sockets import Sockets
from p300flow.server.node import Node, Source
from p300flow.server.ports import carried, frame_decoder

Word: TypeAlias = Literal["signal", "events", "epochs", "scores", "decisions"]

STARTING_SECONDS, POLL_MILLISECONDS = 30.0, 100
NO_COMMAND = "it has no command. A model file never holds one, so run the graph that names it"


class _Request(msgspec.Struct):
    token: str
    frames: list[msgspec.Raw] = []
    version: Literal[1] = 1


class _Program:
    """A running command, which asks for each frame with those that it has made of the last."""

    def __init__(self, command: list[str], node: Node) -> None:
        if not command:
            raise InputError(NO_COMMAND)
        self._name, self._counts, self._token = command[0], node.counts, os.urandom(16).hex()
        self.has_asked = False
        self._sockets, self._decoder = Sockets(), frame_decoder("+".join(PORT_KINDS))
        self._socket, address = self._sockets.listen_on_loopback()
        environment = os.environ | {"P300FLOW_ADDRESS": address, "P300FLOW_TOKEN": self._token}
        try:
            self._tree = ProcessTree(command, environment)
        except (OSError, ValueError) as error:
            self._sockets.close()
            raise InputError(f"cannot start {command[0]!r}: {getattr(error, 'strerror', error)}") from error

    @property
    def status(self) -> int | None:
        return self._tree.process.poll()

    def ask(self) -> list[Frame] | None:
        """The frames in its next request, or None if none comes for a moment."""
        # The children of a wrapper that has failed may still be asking.
        if (status := self.status) or not self._socket.poll(POLL_MILLISECONDS):
            if status is not None:
                raise RunError(f"{self._name!r} has ended with status {status}")
            return None
        *sender, packed = self._socket.recv_multipart()
        try:
            request = msgspec.msgpack.decode(packed, type=_Request)
            if request.token != self._token:
                raise ValueError("the token is wrong")
        except (ValueError, msgspec.DecodeError, RecursionError) as error:
            self._counts["messages refused"] += 1
            self._socket.send_multipart([*sender, wire.encode({"refused": str(error)})], zmq.DONTWAIT)
            return None
        self._sender, self.has_asked = sender, True
        try:
            return [wire.decode_frame(bytes(frame), self._decoder) for frame in request.frames]
        except wire.WireError as error:
            # With a cause, the launcher would be told of that alone.
            raise RunError(f"{self._name!r} sent what is not a frame: {error}") from None

    def wait(self, seconds: float) -> list[Frame]:
        deadline = time.monotonic() + seconds
        while (frames := self.ask()) is None:
            if time.monotonic() > deadline:
                raise RunError(f"{self._name!r} has not answered for {seconds:g} s")
        return frames

    def tell(self, frame: Frame | None) -> None:
        self._socket.send_multipart([*self._sender, wire.encode({"frame": frame})])

    def close(self) -> None:
        self._tree.close()
        self._sockets.close()


def _check_program(command: list[str]) -> None:
    if not command or not shutil.which(command[0]):
        raise InputError(f"cannot start {command[0]!r}: there is no such program" if command else NO_COMMAND)


class Command(Node):
    """Starts a program in any language, and passes each frame through it.

    command: the program and its arguments. No shell reads them. A model file never holds them.
    takes: what its input carries.
    gives: what its output carries. With null it has none, and only reads.
    """

    described_after_restart = True
    is_tried_at_delays = False
    patience = 10.0
    never_stored = ("command",)

    command: list[str]
    takes: Word = "signal"
    gives: Word | None = "signal"

    def __post_init__(self) -> None:
        vars(self).update(inputs={"in": self.takes}, outputs={"out": self.gives} if self.gives else {})
        self._segment = 0
        self._given = carried(self.gives).frames if self.gives else ()

    def check_before_open(self) -> None:
        _check_program(self.command)

    def open(self) -> None:
        self._program = _Program(self.command, self)
        self._check = OutputCheck(self.command[0])
        try:
            self._program.wait(STARTING_SECONDS)
        except RunError as error:
            # One that has been killed, or has got as far as asking, may do better next time.
            is_worth_retrying = self._program.has_asked or (self._program.status or 0) < 0
            self._program.close()
            if is_worth_retrying:
                raise
            raise InputError(str(error)) from error

    def process(self, frame: Frame, port: str) -> list[Frame]:
        if type(frame) is Description:
            self._segment = frame.segment
        self._program.tell(frame)
        made = [
            self._check.passed(own) if type(own) in self._given else own for own in self._program.wait(self.patience)
        ]
        # A description of the program's own may leave out the segment, by which signal and events are paired.
        return [
            replace(own, segment=self._segment) if type(own) is Description and not own.segment else own for own in made
        ]

    def close(self) -> None:
        self._program.close()


class CommandSource(Source):
    """Starts a program in any language, and gives the frames that it sends, until it ends with status 0.

    command: the program and its arguments. No shell reads them.
    """

    live = True
    never_stored = ("command",)

    command: list[str]

    def check_before_open(self) -> None:
        _check_program(self.command)

    def open(self) -> None:
        self._program = _Program(self.command, self)

    def frames(self) -> Iterator[Frame | None]:
        check = OutputCheck(self.command[0])
        while self._program.status != 0:
            try:
                frames = self._program.ask()
            except RunError:
                if self._program.status != 0:
                    raise
                return
            if frames is not None:
                self._program.tell(None)
                yield from map(check.passed, frames)
            yield None

    def close(self) -> None:
        self._program.close()
