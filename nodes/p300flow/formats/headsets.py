"""Which column is what in the text files of the OpenBCI GUI, BrainFlow and EmotivPRO."""

import re

import numpy as np

from p300flow.core.files import encoding_of
from p300flow.core.montage import is_eeg
from p300flow.formats.delimited import Table
from p300flow.formats.sample_table import Roles

# BrainFlow's rows have no names. By their length: the EEG channels of the Ganglion, the Cyton and its Daisy.
BRAINFLOW_CHANNELS = {15: 4, 24: 8, 32: 16}
UNIX_TIMES = (1e9, 1e10)


def headset_roles(table: Table, head: bytes) -> Roles | None:
    text, header = " ".join(head.decode(encoding_of(head), errors="ignore").split()), table.header or []
    if "%OpenBCI" in text or _first(header, "EXG Channel 0") is not None:
        return _openbci(text, header)
    if _first(header, "EEG.Counter") is not None:
        return _emotiv(header)
    return None if header else _brainflow(table)


def _openbci(text: str, header: list[str]) -> Roles:
    """Before version 5 only the comments above the numbers say what they are."""
    count, rate = (re.search(rf"%{name} = ([\d.]+)", text) for name in ("Number of channels", "Sample Rate"))
    eeg = [column for column, name in enumerate(header) if _key(name).startswith("exgchannel")]
    eeg = eeg or list(range(1, int(count[1]) + 1 if count else 1))
    return Roles(
        channels=_exg(eeg),
        time=_first(header, "Timestamp"),
        marker=_first(header, "Marker Channel", "Marker"),
        lines={column: name for column, name in enumerate(header) if _key(name).startswith(("digital", "other"))},
        counter=0,
        rate=float(rate[1]) if rate else None,
    )


def _emotiv(header: list[str]) -> Roles:
    sampled = {column: name[4:] for column, name in enumerate(header) if re.match(r"eeg[\s._]", name, re.IGNORECASE)}
    return Roles(
        channels={column: (name, "uV") for column, name in sampled.items() if is_eeg(_key(name))},
        time=_first(header, "Timestamp"),
        marker=_first(header, "MarkerValueInt", "MarkerValue"),
        lines={column: name for column, name in sampled.items() if _key(name) == "markerhardware"},
    )


def _brainflow(table: Table) -> Roles | None:
    """A row is a packet's number, the EEG, other sensors, a Unix time and a marker."""
    line, cells = next(table.rows())
    if len(cells) < 5 or len(table.lines) < 20:
        return None
    first = table.numbers(cells, line)
    if not UNIX_TIMES[0] < first[-2] < UNIX_TIMES[1] or first[0] != np.round(first[0]):
        return None
    count = BRAINFLOW_CHANNELS.get(len(cells), len(cells) - 3)
    return Roles(_exg(list(range(1, count + 1))), time=len(cells) - 2, marker=len(cells) - 1, counter=0)


def _exg(columns: list[int]) -> dict[int, tuple[str, str | None]]:
    """Named as the GUI names them, so that a model fits the files of both programs."""
    return {column: (f"EXG Channel {number}", "uV") for number, column in enumerate(columns)}


def _first(header: list[str], *names: str) -> int | None:
    keys = [_key(name) for name in header]
    return next((keys.index(_key(name)) for name in names if _key(name) in keys), None)


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()
