"""Which column is what in the text files of the OpenBCI GUI, BrainFlow, EmotivPRO and Neuroelectrics."""

import re

import numpy as np

from p300flow.io.formats.delimited import UNIX_MILLISECONDS, Table
from p300flow.io.formats.sample_table import Roles
from p300flow.signal.montage import is_eeg

# BrainFlow's rows have no names. By their length: the EEG channels of the Ganglion, the Cyton and its Daisy.
BRAINFLOW_CHANNELS = {15: 4, 24: 8, 32: 16}
OPENBCI_SIZES, NEUROELECTRICS_SIZES = (4, 8, 16), (8, 20, 32)
UNIX_TIMES = (1e9, 1e10)


def headset_roles(table: Table, head: str) -> Roles | None:
    text, header = " ".join(head.split()), table.header or []
    if "%OpenBCI" in text or _column(header, "EXG Channel 0") is not None:
        return _openbci(text, header, len(next(table.rows())[1]))
    if _column(header, "EEG.Counter") is not None:
        return _emotiv(header)
    return None if header else _brainflow(table) or _neuroelectrics(table)


def _openbci(text: str, header: list[str], width: int) -> Roles:
    """Before version 5 only the comments above the numbers say what they are, and in 2016 only their number."""
    count, rate = (re.search(rf"%{name} = ([\d.]+)", text) for name in ("Number of channels", "Sample Rate"))
    eeg = [column for column, name in enumerate(header) if _key(name).startswith("exgchannel")]
    eeg = eeg or list(range(1, 1 + (int(count[1]) if count else _most_that_fit(OPENBCI_SIZES, width - 1))))
    return Roles(
        channels=_exg(eeg),
        time=_column(header, "Timestamp"),
        markers=_marker_column(header, "Marker Channel", "Marker"),
        lines={column: name for column, name in enumerate(header) if _key(name).startswith(("digital", "other"))},
        sensors={column: name for column, name in enumerate(header) if _key(name).startswith(("accel", "analog"))},
        counter=0,
        rate=float(rate[1]) if rate else None,
    )


def _emotiv(header: list[str]) -> Roles:
    sampled = {column: name[4:] for column, name in enumerate(header) if re.match(r"eeg[\s._]", name, re.IGNORECASE)}
    return Roles(
        channels={column: (name, "uV") for column, name in sampled.items() if is_eeg(_key(name))},
        time=_column(header, "Timestamp"),
        markers=_marker_column(header, "MarkerValueInt", "MarkerValue"),
        lines={column: name for column, name in sampled.items() if _key(name) == "markerhardware"},
        sensors={column: name for column, name in enumerate(header) if re.match(r"mot[\s._]", name, re.IGNORECASE)},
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
    time, sensors = len(cells) - 2, _unnamed_sensors(range(count + 1, len(cells) - 2))
    return Roles(_exg(list(range(1, count + 1))), time, [time + 1], sensors=sensors, counter=0)


def _neuroelectrics(table: Table) -> Roles | None:
    """A row of an `.easy` file is the EEG in nanovolts, perhaps other sensors, a marker and a Unix time in ms."""
    line, cells = next(table.rows())
    count = _most_that_fit(NEUROELECTRICS_SIZES, len(cells) - 2)
    if not count or not UNIX_MILLISECONDS[0] < table.numbers(cells, line)[-1] < UNIX_MILLISECONDS[1]:
        return None
    channels: dict[int, tuple[str, str | None]] = {column: (f"Channel {column + 1}", "nV") for column in range(count)}
    return Roles(channels, len(cells) - 1, [len(cells) - 2], sensors=_unnamed_sensors(range(count, len(cells) - 2)))


def _unnamed_sensors(columns: range) -> dict[int, str]:
    return {column: f"Aux {number}" for number, column in enumerate(columns, 1)}


def _most_that_fit(sizes: tuple[int, ...], n_columns: int) -> int:
    return max((size for size in sizes if size <= n_columns), default=0)


def _marker_column(header: list[str], *names: str) -> list[int]:
    """In a list, which is empty if there is none."""
    return [] if (column := _column(header, *names)) is None else [column]


def _exg(columns: list[int]) -> dict[int, tuple[str, str | None]]:
    """Named as the GUI names them, so that a model fits the files of both programs."""
    return {column: (f"EXG Channel {number}", "uV") for number, column in enumerate(columns)}


def _column(header: list[str], *names: str) -> int | None:
    keys = [_key(name) for name in header]
    return next((keys.index(_key(name)) for name in names if _key(name) in keys), None)


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()
