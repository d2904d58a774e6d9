"""Keeps LSL's discovery on this machine."""

from pathlib import Path

# Edit with care: liblsl answers any syntax error, even a comment that starts with a hash, by using multicast.
TEMPLATE = """\
[ports]
IPv6 = disable
BasePort = {base_port}
PortRange = 64
AllowRandomPorts = 0

[multicast]
ResolveScope = machine
MachineAddresses = {{127.0.0.1}}
AddressesOverride = {{127.0.0.1}}
ListenAddress = 127.0.0.1
Interfaces = {{127.0.0.1}}
TTLOverride = 0

[lab]
KnownPeers = {{127.0.0.1}}
SessionID = lane{lane}

[log]
level = -3
"""


def loopback_configuration(folder, lane=0):
    """The path of a file for LSLAPICFG. Programs in different lanes do not see each other's streams."""
    path = Path(folder, f"lsl-{lane}.cfg").resolve()
    path.write_text(TEMPLATE.format(base_port=16572 + 64 * lane, lane=lane))
    return str(path)
