"""Where the page is served."""

import ipaddress
from typing import NamedTuple

from p300flow.server.errors import InputError

TOKEN_VARIABLE = "P300FLOW_MONITOR_TOKEN"


class Address(NamedTuple):
    host: str
    port: int

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"


def parse_address(text: str) -> Address:
    host, _, port = text.rpartition(":")
    if not port.isdecimal() or not 0 < int(port) < 65536:
        raise InputError(f"the monitor's address is written PORT or HOST:PORT, not {text!r}")
    return Address(host.strip("[]") or "127.0.0.1", int(port))
