"""Lets only known keys connect, by answering ZeroMQ's authentication requests (its RFC 27).

pyzmq has an authenticator of its own, but that needs an asyncio loop of a kind that Windows does not give by default.
"""

import threading
from collections import Counter
from collections.abc import Collection

import zmq
from zmq.utils import z85

ADDRESS = "inproc://zeromq.zap.01"
LOOK_MILLISECONDS = 200


class Admission:
    """keys: the public keys to let in, as text."""

    def __init__(self, context: "zmq.Context[zmq.Socket[bytes]]", keys: Collection[str], counts: Counter[str]) -> None:
        self._keys, self._counts = {z85.decode(key.encode()) for key in keys}, counts
        self._closing = threading.Event()
        # Bound before any socket listens, since ZeroMQ lets everyone in while nobody answers here.
        socket = context.socket(zmq.REP)
        socket.bind(ADDRESS)
        self._thread = threading.Thread(target=self._answer, args=(socket,), daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _answer(self, socket: zmq.Socket[bytes]) -> None:
        with socket:
            while not self._closing.is_set():
                if socket.poll(LOOK_MILLISECONDS):
                    version, request, _domain, _address, _identity, mechanism, *credentials = socket.recv_multipart()
                    is_known = mechanism == b"CURVE" and credentials[0] in self._keys
                    if not is_known:
                        self._counts["connections refused for an unknown key"] += 1
                    socket.send_multipart((version, request, b"200" if is_known else b"400", b"", b"", b""))
