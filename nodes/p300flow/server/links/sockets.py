"""Makes a node's ZeroMQ sockets: local within a host, and CURVE between hosts."""

import ipaddress
import os
import sys
from collections import Counter
from contextlib import suppress

import zmq

from p300flow.server.errors import InputError
from p300flow.server.links.admission import Admission
from p300flow.server.links.keys import Keyring
from p300flow.server.links.records import LinkPlan
from p300flow.server.links.wire import MAX_MESSAGE_BYTES

# Long enough for a last release to leave, and short enough not to hold up an exit.
LINGER_MILLISECONDS = 300
# Well above what a link's window lets through, so it binds only on a peer that reads nothing.
QUEUE_MESSAGES = 20_000
# How long a node that is waiting on its one input leaves its other sockets unattended.
RECEIVE_MILLISECONDS = 100
RECONNECT_MILLISECONDS = (50, 1000)


class Sockets:
    """With no keyring, links between hosts are neither encrypted nor authenticated."""

    def __init__(self, keyring: Keyring | None = None) -> None:
        self.context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._keyring = keyring
        self._admission: Admission | None = None

    def listen_locally(self) -> tuple[zmq.Socket[bytes], str]:
        socket = self._socket(zmq.ROUTER)
        # Linux's abstract sockets leave no file behind, and cost less for each frame than TCP does.
        socket.bind(f"ipc://@p300flow-{os.urandom(8).hex()}" if sys.platform == "linux" else "tcp://127.0.0.1:*")
        return socket, socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def listen_on_loopback(
        self, kind: int = zmq.ROUTER, most_messages: int = QUEUE_MESSAGES
    ) -> tuple[zmq.Socket[bytes], str]:
        """For another program, whose ZeroMQ may know nothing but TCP."""
        socket = self._socket(kind)
        socket.rcvhwm = most_messages
        socket.bind("tcp://127.0.0.1:*")
        return socket, socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def push_to(self, address: str, most_messages: int) -> zmq.Socket[bytes]:
        socket = self._socket(zmq.PUSH)
        # With no second try, since another user's program could have taken the port by then.
        socket.sndhwm, socket.reconnect_ivl = most_messages, -1
        socket.connect(address)
        return socket

    def listen_for_hosts(self, links: list[LinkPlan], counts: Counter[str]) -> zmq.Socket[bytes]:
        """For one sender's links to other hosts, which share an address."""
        socket = self._socket(zmq.ROUTER)
        socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 30
        if self._keyring:
            self._admission = Admission(self.context, {self._keyring.public[link.hosts[1]] for link in links}, counts)
            socket.curve_secretkey, socket.curve_server = self._keyring.secret.encode(), True
        address, _, port = str(links[0].remote).removeprefix("tcp://").rpartition(":")
        # A name, or an address that is translated on the way here, does not say which interface is meant.
        with suppress(ValueError, zmq.ZMQError):
            socket.bind(f"tcp://{ipaddress.IPv4Address(address)}:{port}")
            return socket
        try:
            socket.bind(f"tcp://{'127.0.0.1' if address == 'localhost' else '*'}:{port}")
        except zmq.ZMQError as error:
            raise InputError(
                f"cannot listen on port {port} for other hosts: {zmq.strerror(error.errno or 0)}"
            ) from error
        return socket

    def dial(self, link: LinkPlan, address: str) -> zmq.Socket[bytes]:
        socket = self._socket(zmq.DEALER)
        socket.rcvtimeo = RECEIVE_MILLISECONDS
        if link.remote and self._keyring:
            socket.curve_secretkey = self._keyring.secret.encode()
            socket.curve_publickey = self._keyring.public[link.hosts[1]].encode()
            socket.curve_serverkey = self._keyring.public[link.hosts[0]].encode()
        socket.connect(address)
        return socket

    def close(self) -> None:
        if self._admission:
            self._admission.close()
        self.context.destroy()

    def _socket(self, kind: int) -> zmq.Socket[bytes]:
        socket = self.context.socket(kind)
        socket.linger = LINGER_MILLISECONDS
        socket.sndhwm = socket.rcvhwm = QUEUE_MESSAGES
        socket.maxmsgsize = MAX_MESSAGE_BYTES
        socket.reconnect_ivl, socket.reconnect_ivl_max = RECONNECT_MILLISECONDS
        return socket
