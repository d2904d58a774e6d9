"""The machines that a graph is split over."""

import re
from collections.abc import Mapping
from typing import Any

import msgspec

from p300flow.server.errors import InputError, suggest
from p300flow.server.node import TcpPort

FIRST_PORT = 7300
PORTS_PER_HOST = 100


class Host(msgspec.Struct, frozen=True):
    """Where other hosts reach this one. Each of its nodes that sends to them takes a port, from `port` on."""

    address: str
    port: TcpPort


def parse_hosts(table: Mapping[str, Any]) -> dict[str, Host]:
    """From `"address"`, `"address:port"` or an object. Ports differ by default, so hosts can share a machine."""
    hosts = {}
    for index, (name, entry) in enumerate(table.items()):
        if not re.fullmatch(r"\w+(-\w+)*", name, re.ASCII):
            raise InputError(f"host {name!r}: a name is made of letters, digits, '_' and '-'")
        if isinstance(entry, str):
            address, _, port = entry.partition(":")
            entry = {"address": address, "port": int(port)} if port.isdecimal() else {"address": entry}
        for key in entry if isinstance(entry, dict) else ():
            if key not in Host.__struct_fields__:
                raise InputError(f"host {name!r}: unknown key {key!r}. {suggest(key, Host.__struct_fields__)}")
        try:
            default = {"port": FIRST_PORT + PORTS_PER_HOST * index}
            hosts[name] = msgspec.convert(default | entry if isinstance(entry, dict) else entry, Host)
        except msgspec.ValidationError as error:
            raise InputError(f"host {name!r}: {error}") from error
        if not re.fullmatch(r"[\w.-]+", hosts[name].address):
            raise InputError(f"host {name!r}: {hosts[name].address!r} is not a host name or an IPv4 address")
    return hosts
