import logging
import socket
import struct
from collections.abc import Iterable

from p300flow.server.frames import Count, Frame
from p300flow.server.node import Sink, TcpPort
from p300flow.trials.frames import Decision
from p300flow.trials.markers.lookup import find_dialect
from p300flow.trials.markers.openvibe import OpenVibe

log = logging.getLogger(__name__)

TAG = struct.Struct("<QQQ")
# The one way of stamping that every version of the server accepts from any machine.
STAMP_ON_ARRIVAL = 4


class OpenVibeSink(Sink):
    """Sends each decision's row and column label to the Acquisition Server by TCP Tagging.

    address: the server's machine.
    port: the server's TCP Tagging port.
    dialect: the settings of the openvibe dialect.
    shift: added to each label, so that it cannot be taken for a flash. By default Label_01 goes as Label_21.
    """

    patience = 5.0

    address: str = "127.0.0.1"
    port: TcpPort = 15361
    dialect: OpenVibe | None = None
    shift: Count = 0x20

    def process(self, frame: Frame, port: str) -> Iterable[Frame]:
        if isinstance(frame, Decision) and (codes := find_dialect(self.dialect or "openvibe").reply(frame)):
            tags = b"".join(TAG.pack(STAMP_ON_ARRIVAL, int(code) + self.shift, 0) for code in codes)
            try:
                # A connection for each letter outlasts a restarted server, and one that drops idle clients.
                with socket.create_connection((self.address, self.port), timeout=2) as connection:
                    connection.sendall(tags)
            except OSError as error:
                self.counts["decisions that could not be sent"] += 1
                log.error("trial %d could not be sent to %s:%d: %s", frame.trial, self.address, self.port, error)
        return ()
