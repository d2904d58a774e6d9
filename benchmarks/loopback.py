"""Keeps LSL's discovery on this machine."""

from pathlib import Path

# Edit that file with care: liblsl answers any syntax error, even a comment that starts with a hash, by using multicast.
FIRST_LANE = Path(__file__).with_suffix(".cfg").read_text()
FIRST_PORT, LANE_PORTS = 16572, 64


def loopback_configuration(folder, lane=0):
    """The path of a file for LSLAPICFG. Programs in different lanes do not see each other's streams."""
    path = Path(folder, f"lsl-{lane}.cfg").resolve()
    text = FIRST_LANE.replace(str(FIRST_PORT), str(FIRST_PORT + LANE_PORTS * lane))
    path.write_text(text.replace("lane0", f"lane{lane}"))
    return str(path)
