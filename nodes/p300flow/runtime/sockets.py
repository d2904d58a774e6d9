"""Makes a node's ZeroMQ sockets."""

import zmq

from p300flow.runtime.wire import MAX_MESSAGE_BYTES

# Long enough for a last release to leave, and short enough not to hold up an exit.
LINGER_MILLISECONDS = 300
# Well above what a link's window lets through, so it binds only on a peer that reads nothing.
QUEUE_MESSAGES = 20_000
RECONNECT_MILLISECONDS = 50


class Sockets:
    def __init__(self) -> None:
        self.context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()

    def listen_locally(self) -> tuple[zmq.Socket[bytes], str]:
        socket = self._socket(zmq.ROUTER)
        socket.bind("tcp://127.0.0.1:*")
        return socket, socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def dial_locally(self, address: str) -> zmq.Socket[bytes]:
        socket = self._socket(zmq.DEALER)
        socket.connect(address)
        return socket

    def close(self) -> None:
        self.context.destroy()

    def _socket(self, kind: int) -> zmq.Socket[bytes]:
        socket = self.context.socket(kind)
        socket.linger = LINGER_MILLISECONDS
        socket.sndhwm = socket.rcvhwm = QUEUE_MESSAGES
        socket.maxmsgsize = MAX_MESSAGE_BYTES
        socket.reconnect_ivl = RECONNECT_MILLISECONDS
        return socket
