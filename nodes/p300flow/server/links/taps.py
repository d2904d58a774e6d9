"""Sends copies of a node's frames to whoever is looking, and drops those that they are too slow for."""

import time
from contextlib import suppress

import zmq

from p300flow.server.links import wire
from p300flow.server.links.sockets import Sockets

# A tap must be asked for again within this time, so that one whose reader has died costs nothing for long.
LEASE_SECONDS = 5.0
MOST_MESSAGES = 256


class Taps:
    def __init__(self, sockets: Sockets) -> None:
        self._sockets = sockets
        # By the reader's address: its socket, the outputs that it wants with their kinds, and when its lease ends.
        self._open: dict[str, tuple[zmq.Socket[bytes], dict[str, str], float]] = {}
        self.ports: set[str] = set()

    def lease(self, address: str, ports: dict[str, str]) -> None:
        socket = self._open[address][0] if address in self._open else self._sockets.push_to(address, MOST_MESSAGES)
        self._open[address] = socket, ports, time.monotonic() + LEASE_SECONDS
        self.ports |= set(ports)

    def send(self, port: str, message: bytes, description: bytes | None) -> None:
        """message: encoded `Frames`. description: the last one before them."""
        for address, (socket, ports, until) in list(self._open.items()):
            if time.monotonic() > until:
                self._open.pop(address)[0].close(linger=0)
                self.ports = {name for _, names, _ in self._open.values() for name in names}
            elif port in ports:
                with suppress(zmq.Again):
                    socket.send(wire.encode((port, ports[port], message, description)), zmq.DONTWAIT)
