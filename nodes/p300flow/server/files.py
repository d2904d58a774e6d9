"""Reading text however it was saved, and writing files whole or not at all."""

import codecs
import itertools
import logging
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from p300flow.server.errors import InputError

log = logging.getLogger(__name__)

# For graphs, layouts, keys and the like.
MOST_SETTINGS_BYTES = 4 << 20


def read_bytes(path: Path, limit: int = -1) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(limit)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def check_size(path: Path, most_bytes: int) -> None:
    with suppress(OSError):
        if path.stat().st_size > most_bytes:
            raise InputError(f"{path} is larger than the limit of {most_bytes >> 20} MiB for such a file")


def encoding_of(head: bytes) -> str:
    """The Unicode encoding that a file's first bytes show."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if len(head) >= 2 and (head[0] == 0) != (head[1] == 0):
        return "utf-16-le" if head[0] else "utf-16-be"
    return "utf-8-sig"


def read_text(path: Path, most_bytes: int = MOST_SETTINGS_BYTES) -> str:
    """A file's text, with every line ending in a plain newline."""
    check_size(path, most_bytes)
    # A read takes memory for all that it may get, so only a pipe, whose size is unknown, is given the limit.
    content = read_bytes(path, -1 if path.is_file() else most_bytes)
    encoding = encoding_of(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8-sig":
            raise InputError(f"{path} is not whole {encoding} text: {error.reason}") from error
        log.warning("%s is not UTF-8; reading it as Windows-1252. Save it as UTF-8 if that is wrong.", path)
        # Byte by byte, so that one stray byte does not spoil the rest of a UTF-8 file.
        strays = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
        text = content.decode(encoding, errors="surrogateescape").translate(strays)
    return text.replace("\r\n", "\n").replace("\r", "\n")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file that becomes `path` only if the block succeeds."""
    scratch = path.parent / f".{path.name}.{os.getpid()}.part"
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    finally:
        if scratch.exists():
            scratch.unlink()


def write_private(path: Path, text: str) -> None:
    """Whole or not at all, and for this user's eyes only."""
    with replacing(path) as scratch:
        scratch.touch(0o600)
        scratch.chmod(0o600)
        scratch.write_text(text, "utf-8")


def create_new(path: Path) -> Path:
    """Create an empty file at `path`, or at `name-2.ext` and so on where that is taken."""
    for number in itertools.count(1):
        candidate = path if number == 1 else path.with_stem(f"{path.stem}-{number}")
        with suppress(FileExistsError):
            candidate.touch(exist_ok=False)
            break
    return candidate


class FileKind(NamedTuple):
    """A kind of file that p300flow writes, and how every such file begins."""

    name: str
    beginning: bytes


def check_destination(path: Path, inputs: Iterable[str | Path] = (), replaces: FileKind | None = None) -> None:
    """Refuse, before any work is done, a place that cannot be written or that would destroy an input.

    replaces: the only kind of file that may be there already, where the caller would replace it.
    """
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"cannot write {path}: {'it is a folder' if path.is_dir() else 'no such folder'}")
    for name in (candidate for given in inputs for candidate in (given, str(given).rpartition(":")[0])):
        if path.exists() and Path(name).is_file() and path.samefile(name):
            raise InputError(f"cannot write {path}: it is one of the inputs")
    head = read_bytes(path, 512) if replaces and path.is_file() else b""
    if replaces and head and not re.match(replaces.beginning, head, re.DOTALL):
        raise InputError(f"cannot write {path}: it exists, and is not {replaces.name}. Choose another name")
