"""What OpenViBE's CSV File Writer box writes."""

import re

import numpy as np

from p300flow.core.errors import InputError
from p300flow.core.montage import name_channels
from p300flow.core.recording import Recording
from p300flow.formats.marked import with_markers
from p300flow.formats.request import Request
from p300flow.formats.table import Table

EVENT_COLUMNS = ("event id", "event date", "event duration")


def recognises(header: list[str]) -> bool:
    return header[0].casefold().startswith(("time:", "event id"))


def from_table(table: Table, header: list[str], request: Request) -> Recording:
    names = [" ".join(name.casefold().replace("_", " ").split()) for name in header]
    stated = re.fullmatch(r"time: ?([\d.]+) ?hz", names[0])
    if not stated:
        raise InputError(f"it is an OpenViBE CSV file that holds no signal: it starts with {header[0]!r}")
    if names[1] != "epoch":
        raise InputError(f"its second column is {header[1]!r}, where OpenViBE writes 'Epoch'")
    rate = float(stated[1])
    columns = [0, *(index for index, name in enumerate(names) if index > 1 and name not in EVENT_COLUMNS)]
    event_columns = [names.index(name) for name in EVENT_COLUMNS[:2] if name in names]

    values = np.empty((len(table.lines), len(columns)))
    markers: list[tuple[float, str]] = []
    for row, (line, cells) in enumerate(table.rows()):
        values[row] = table.numbers([cells[column] for column in columns], line)
        if len(event_columns) == 2 and cells[event_columns[0]].strip():
            codes, dates = (cells[column].split(":") for column in event_columns)
            if len(codes) != len(dates):
                raise InputError(f"line {line} has {len(codes)} events but {len(dates)} dates")
            for code, date in zip(codes, dates, strict=True):
                markers.append((table.number(date, line), f"{table.number(code, line):.0f}"))

    times = values[:, 0]
    uneven = np.flatnonzero(~(np.abs(times - times[0] - np.arange(len(times)) / rate) < max(0.6 / rate, 0.01)))
    if len(uneven):
        raise InputError(
            f"its time jumps at line {table.lines[uneven[0]][0]}; it must be continuous signal at {rate:g} Hz"
        )
    recording = Recording(values[:, 1:], rate, name_channels([header[index] for index in columns[1:]]))
    return with_markers(recording, [(float(date - times[0]), code) for date, code in markers], request)
