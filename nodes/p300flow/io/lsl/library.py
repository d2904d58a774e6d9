"""Loads liblsl with the user's configuration."""

import configparser
import io
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from p300flow.server.errors import InputError
from p300flow.server.files import read_text

# A configuration with which nothing leaves this machine.
LOOPBACK = """\
[ports]
IPv6 = disable

[multicast]
ResolveScope = machine
MachineAddresses = {127.0.0.1}
AddressesOverride = {127.0.0.1}
ListenAddress = 127.0.0.1
Interfaces = {127.0.0.1}
TTLOverride = 0

[lab]
KnownPeers = {127.0.0.1}
"""

_configured = False


def load_pylsl(known_peers: Sequence[str] = (), *, is_local: bool = False) -> Any:
    """The pylsl module. liblsl reads its configuration once, so only a process's first call sets anything.

    is_local: this process neither looks for other machines' streams, nor answers their multicast.
    """
    global _configured
    try:
        import pylsl
    except (ImportError, OSError, RuntimeError) as error:
        raise InputError(
            "the LSL library (liblsl) cannot be loaded. pylsl ships none for arm64 Linux, Alpine or glibc before "
            "2.35: install liblsl, or `pip install --no-deps mne-lsl`, which holds one, and set PYLSL_LIB to "
            f"the library's file. ({str(error).strip().splitlines()[0]})"
        ) from error
    if not _configured:
        try:
            pylsl.set_config_content(configuration(known_peers, is_local=is_local))
        except NotImplementedError as error:
            raise InputError(
                "the LSL library (liblsl) is older than 1.17.7, which p300flow needs. Unset PYLSL_LIB to use the one "
                "that pylsl ships, or install a newer one"
            ) from error
        _configured = True
    return pylsl


def configuration(known_peers: Sequence[str], *, is_local: bool = False) -> str:
    """The file that liblsl would read, with the peers added.

    liblsl answers a bad file by falling back to multicast in silence, so the file is checked here.
    """
    parser = configparser.ConfigParser(interpolation=None, delimiters=("=",))
    parser.optionxform = str  # type: ignore[assignment, method-assign]
    if path := _configuration_file():
        try:
            parser.read_string(read_text(path), str(path))
        except configparser.Error as error:
            raise InputError(f"the LSL configuration is malformed: {' '.join(str(error).split())}") from error
    for section in parser.sections():
        for key, value in parser[section].items():
            if not value or "\n" in value:
                raise InputError(f"the LSL configuration {path} needs one value for {key}, on one line")
    if is_local:
        parser.read_string(LOOPBACK)
    for peer in known_peers:
        if not re.fullmatch(r"[\w.:%-]+", peer):
            raise InputError(f"the known peer {peer!r} is not a host name or an address")
    if known_peers:
        listed = re.findall(r"[^{},\s]+", parser.get("lab", "KnownPeers", fallback=""))
        parser.read_dict({"lab": {"KnownPeers": "{" + ", ".join(dict.fromkeys([*listed, *known_peers])) + "}"}})
    # liblsl's own notes would bury ours; -3 keeps the fatal ones.
    parser.read_dict({"log": {"level": parser.get("log", "level", fallback="-3")}})
    content = io.StringIO()
    parser.write(content)
    return content.getvalue()


def session_id() -> str:
    found = re.search(r"^SessionID = (.*)$", configuration(()), re.MULTILINE)
    return found[1] if found else "default"


def _configuration_file() -> Path | None:
    if chosen := os.environ.get("LSLAPICFG"):
        return Path(chosen)
    usual = ("lsl_api.cfg", os.path.expanduser("~/lsl_api/lsl_api.cfg"), "/etc/lsl_api/lsl_api.cfg")  # noqa: PTH111
    return next((Path(name) for name in usual if Path(name).is_file()), None)
