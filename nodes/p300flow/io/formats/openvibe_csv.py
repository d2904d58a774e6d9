"""What OpenViBE's CSV File Writer box writes, now and in the old format with its separate stimulations."""

import re
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from p300flow.algorithms.arrays import Array
from p300flow.io.formats.delimited import Table, read_table
from p300flow.io.formats.marked import LONGEST_FILL_SECONDS, markers_alone, with_markers
from p300flow.io.formats.marker_sources import MarkerSource
from p300flow.io.formats.request import Request
from p300flow.server.errors import InputError
from p300flow.signal.montage import name_channels
from p300flow.trials.recording import Recording

EVENT_COLUMNS = ("event id", "event date", "event duration")
OLD_STIMULATIONS = ["time (s)", "identifier", "duration"]


def recognises(header: list[str]) -> bool:
    names = _folded(header)
    is_current = "event date" in names or any(name.startswith("time:") for name in names)
    return is_current or names == OLD_STIMULATIONS or {"time (s)", "sampling rate"} <= {*names}


def from_table(table: Table, header: list[str], request: Request) -> Recording:
    names = _folded(header)
    if "sampling rate" in names:
        line, cells = next(table.rows())
        time, rate = names.index("time (s)"), table.number(cells[names.index("sampling rate")], line)
        markers = _old_stimulations(request)
    else:
        markers = _stimulations(table)
        time = next((column for column, name in enumerate(names) if name.startswith("time:")), -1)
        if time < 0:
            return markers_alone(markers)
        stated = re.fullmatch(r"time: ?([\d.]+) ?hz", names[time])
        if not stated:
            raise InputError(f"its column {header[time]!r} shows that it holds matrices or features, not signal")
        if "epoch" not in names:
            raise InputError("it has no 'Epoch' column, which OpenViBE writes second")
        rate = float(stated[1])

    bookkeeping = (names[time], "epoch", "sampling rate", *EVENT_COLUMNS)
    columns = table.numeric_columns([column for column, name in enumerate(names) if name not in bookkeeping])
    values = np.empty((len(table.lines), 1 + len(columns)))
    for row, (line, cells) in enumerate(table.rows()):
        values[row] = table.numbers([cells[column] for column in (time, *columns)], line)
    recording = Recording(values[:, 1:], rate, name_channels([header[column] for column in columns]))
    origin, rows = _place(values[:, 0], rate, table)
    if rows[-1] >= len(rows):
        signal = np.full((rows[-1] + 1, len(columns)), np.nan)
        signal[rows] = recording.signal
        recording = replace(recording, signal=signal)
    stimulations = MarkerSource("stimulations", [(date - origin, code) for date, code in markers])
    return with_markers(recording, [stimulations], request)


def _folded(header: list[str]) -> list[str]:
    return [" ".join(name.casefold().replace("_", " ").split()) for name in header]


def _place(times: Array, rate: float, table: Table) -> tuple[float, Array]:
    """The first sample's time, and each row's sample number. Time may jump forwards, where samples were lost."""
    origins = times - np.arange(len(times)) / rate
    origin = float(next(iter(origins[np.isfinite(origins)]), 0.0))
    steps, wobble = np.nan_to_num(np.diff(origins, prepend=origin)), max(0.6 / rate, 0.01)
    lost = np.cumsum(np.where((steps > wobble) & (steps < LONGEST_FILL_SECONDS), np.round(steps * rate), 0))
    uneven = np.flatnonzero((np.abs(origins - lost / rate - origin) > wobble) | (lost > len(times)))
    if len(uneven):
        line = table.lines[uneven[0]][0]
        raise InputError(f"its time jumps at line {line}; it must be continuous signal at {rate:g} Hz")
    return origin, np.arange(len(times)) + lost.astype(int)


def _stimulations(table: Table) -> list[tuple[float, str]]:
    names = _folded(table.header or [])
    wanted = ("identifier", "time (s)") if names == OLD_STIMULATIONS else EVENT_COLUMNS[:2]
    if not {*wanted} <= {*names}:
        return []
    columns, markers = [names.index(name) for name in wanted], []
    for line, cells in table.rows():
        if cells[columns[0]].strip():
            codes, dates = (cells[column].split(":") for column in columns)
            if len(codes) != len(dates):
                raise InputError(f"line {line} has {len(codes)} events but {len(dates)} dates")
            for code, date in zip(codes, dates, strict=True):
                markers.append((table.number(date, line), f"{table.number(code, line):.0f}"))
    if not all(np.isfinite(date) for date, _ in markers):
        raise InputError("one of its events has no date")
    return markers


def _old_stimulations(request: Request) -> list[tuple[float, str]]:
    """From the file named after the colon, or else the one whose name has `stimulations` for `signal`."""
    path = request.path
    names = (
        [part]
        if (part := request.take_part())
        else [path.name.replace("signal", word) for word in ("stimulations", "stimulation", "stim")]
    )
    places = [
        place
        for name in names
        for place in (path.parent / name, Path(name))
        if place.is_file() and not place.samefile(path)
    ]
    if request.part and not places:
        raise InputError(f"there is no stimulation file {request.part}")
    return _stimulations(read_table(places[0])) if places else []
