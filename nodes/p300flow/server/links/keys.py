"""Key files: each holds one host's secret key, and the public keys of the hosts that it may talk to."""

import logging
import os
from collections.abc import Iterable
from pathlib import Path

import msgspec

from p300flow.server.errors import InputError
from p300flow.server.files import read_text

log = logging.getLogger(__name__)

VERSION = 1


class Keyring(msgspec.Struct):
    version: int
    host: str
    secret: str
    public: dict[str, str]


def key_path(folder: Path, host: str) -> Path:
    return folder / f"{host}.key"


def create_keys(hosts: Iterable[str], folder: Path) -> list[Path]:
    """A new set, readable by this user alone. It never replaces a key."""
    # Not at the top, since a launcher that has no keys does without ZeroMQ.
    import zmq

    pairs = {host: zmq.curve_keypair() for host in hosts}
    public = {host: pair[0].decode() for host, pair in pairs.items()}
    paths = {host: key_path(folder, host) for host in pairs}
    if taken := [str(path) for path in paths.values() if path.exists()]:
        raise InputError(f"there are keys already ({', '.join(taken)}); remove them to make a new set")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for host, path in paths.items():
            path.touch(mode=0o600, exist_ok=False)
            keyring = Keyring(VERSION, host, pairs[host][1].decode(), public)
            path.write_bytes(msgspec.json.format(msgspec.json.encode(keyring)))
    except OSError as error:
        raise InputError(f"cannot write keys to {folder}: {error.strerror}") from error
    return list(paths.values())


def load_keyring(path: Path, host: str, hosts: Iterable[str]) -> Keyring:
    if not path.exists():
        raise InputError(
            f"links between hosts need a key, and there is no {path}. Make a set with `p300flow keys GRAPH`, "
            "copy each host its own file, and name it with --key; or pass --insecure to go without"
        )
    try:
        keyring = msgspec.json.decode(read_text(path), type=Keyring)
    except msgspec.DecodeError as error:
        raise InputError(f"{path} is not a p300flow key file: {error}") from error
    if keyring.version != VERSION:
        raise InputError(f"{path} has version {keyring.version}, and this p300flow reads {VERSION}")
    if keyring.host != host:
        raise InputError(f"{path} is the key of host {keyring.host!r}, not of {host!r}")
    if missing := [name for name in hosts if name not in keyring.public]:
        raise InputError(f"{path} was made for another graph: it does not know host {missing[0]!r}")
    if not _is_sound(keyring):
        raise InputError(f"{path} is damaged: its keys are malformed or do not belong together")
    if os.name == "posix" and path.stat().st_mode & 0o007:
        log.warning("every user of this machine can read %s; run chmod 600 on it", path)
    return keyring


def _is_sound(keyring: Keyring) -> bool:
    import zmq

    try:
        for key in keyring.public.values():
            zmq.curve_public(key.encode())
        return zmq.curve_public(keyring.secret.encode()).decode() == keyring.public[keyring.host]
    except (ValueError, zmq.ZMQError):
        return False
