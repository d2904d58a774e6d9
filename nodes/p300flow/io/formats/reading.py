"""Opens a recording with the reader that its content calls for."""

import logging
import struct
import zlib
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from p300flow.io.formats import bci2000, edf, mat, ov, text_recordings, through_mne, xdf
from p300flow.io.formats.request import Request
from p300flow.public import check_by_name
from p300flow.server.errors import InputError
from p300flow.server.files import check_size, read_bytes
from p300flow.trials.layout import LayoutSpec, parse_layout
from p300flow.trials.markers.dialect import Dialect
from p300flow.trials.markers.lookup import find_dialect
from p300flow.trials.recording import Recording

log = logging.getLogger(__name__)

READERS = (mat, bci2000, edf, ov, xdf, through_mne, text_recordings)
MOST_BYTES = 8 << 30
# How parsers, ours and libraries', trip over bytes that are not what the format promises.
DAMAGE = (ValueError, LookupError, EOFError, ArithmeticError, struct.error, zlib.error)


def read(file: Any, layout: LayoutSpec | None = None, dialect: str | Dialect | None = None) -> list[Recording]:
    """Read a recording in any format that docs/files.md lists.

    Parameters
    ----------
    file : path-like | mne.io.Raw
        `FILE:PART` picks one of a file's parts, as in `s6.mat:train`.
    layout : str | list | None
        The symbols, where the file does not show them: rows such as `"ABC DEF"`, a size such as `"7x7"`, or a file.
    dialect : str | None
        What the markers mean, where they do not show it: a name, or a description as in docs/markers.md.

    Returns
    -------
    recordings : list of Recording
        One for each unbroken stretch of signal.
    """
    check_by_name("file", file)
    given = (parse_layout(layout) if layout else None, find_dialect(dialect) if dialect else None)
    if hasattr(file, "events") and hasattr(file, "tmin"):
        raise InputError("these are MNE Epochs, and a graph needs the Raw. p300flow.estimators takes Epochs")
    if not isinstance(file, str | Path):
        return [through_mne.from_raw(file, Request(Path(), None, *given))]
    path, part = split_part(file)
    if path.suffix.lower() in (".eeg", ".vmrk") and path.with_suffix(".vhdr").is_file():
        path = path.with_suffix(".vhdr")
    check_size(path, MOST_BYTES)
    head = read_bytes(path, 256)
    if not head:
        raise InputError(f"{path}: it is empty")
    reader = next((reader for reader in READERS if reader.recognises(head)), None)
    if reader is None:
        raise InputError(f"{path}: it is not a recording in any known format")
    request = Request(path, part, *given, head)
    try:
        recordings: list[Recording] = reader.read(request)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except DAMAGE as error:
        raise InputError(f"{path}: it is cut off or damaged ({type(error).__name__}: {error})") from error
    if request.is_part_unused:
        log.warning("%s has no part or file of events called %r, so that is not used", path, part)
    if dialect and "dialect" not in request.taken:
        log.warning("%s has no markers that a dialect could read, so the one given is not used", path)
    return [replace(recording, name=str(file)) for recording in recordings]


def split_part(file: str | Path) -> tuple[Path, str | None]:
    name, colon, part = str(file).rpartition(":")
    if colon and not Path(file).exists() and Path(name).is_file():
        return Path(name), part
    return Path(file), None
