"""A table with a row for each sample: channels, a time column and a marker column, named in its header."""

import re
import unicodedata

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.core.errors import InputError
from p300flow.core.recording import Recording
from p300flow.formats.marked import annotation_markers, stamped_recordings
from p300flow.formats.request import Request
from p300flow.formats.stream_info import eeg_channels
from p300flow.formats.table import Table
from p300flow.markers.dialect import whole_number
from p300flow.markers.targets import target_from_flags

TIME = r"t|time|times|timestamps?|time ?stamps?|seconds"
MARKER = r"markers?\d?|marker ?value|triggers?|trig|stim|stimulus|stimulus ?code|events?|event ?id|codes?|labels?|flash"
TARGET = r"target|is ?target|stimulus ?type"
SECONDS = {None: 1.0, "s": 1.0, "sec": 1.0, "ms": 1e-3, "us": 1e-6, "μs": 1e-6}
SLOWEST_RATE = 20


def from_table(table: Table, header: list[str], request: Request) -> list[Recording]:
    names, units = zip(*map(_name_and_unit, header), strict=True)
    time, marker, target = (_column(names, pattern) for pattern in (TIME, MARKER, TARGET))
    others = [column for column in range(len(header)) if column not in (time, marker, target)]
    columns = [column for column in table.numeric_columns(others) if names[column]]
    if not columns:
        raise InputError("it has no column of samples")
    wanted = [*columns, *(column for column in (time, target) if column is not None)]
    values, marks, previous = np.empty((len(table.lines), len(wanted))), [], ""
    for row, (line, cells) in enumerate(table.rows()):
        values[row] = table.numbers([cells[column] for column in wanted], line)
        text = "" if marker is None else cells[marker].strip()
        code = whole_number(text.replace(",", "."))
        text = text if code is None else str(code)
        if text not in ("", "0", previous) and text.casefold() != "nan":
            marks.append((row, text))
        previous = text

    rate, stamps = _timing(
        None if time is None else values[:, len(columns)], None if time is None else units[time], request
    )
    stamps = np.arange(len(values)) / rate if stamps is None else stamps
    channels = eeg_channels([names[own] for own in columns], [None] * len(columns), [units[own] for own in columns])
    whole = Recording(channels.pick(values[:, : len(columns)]), rate, channels.names, channels.unit)
    recordings = stamped_recordings(
        whole, stamps, annotation_markers((stamps[row], text) for row, text in marks), request
    )
    if target is None or len(recordings) > 1 or len(recordings[0].signal) != len(values):
        return recordings
    return [_with_flags(recordings[0], values[:, -1] > 0)]


def _name_and_unit(cell: str) -> tuple[str, str | None]:
    match = re.fullmatch(r"(.+?)\s*(?:[(\[](.+)[)\]]|_(ms|s|us|uV))", unicodedata.normalize("NFKC", cell))
    return (match[1], match[2] or match[3]) if match else (cell, None)


def _column(names: tuple[str, ...], pattern: str) -> int | None:
    found = [
        column for column, name in enumerate(names) if re.fullmatch(pattern, name.replace("_", " "), re.IGNORECASE)
    ]
    if len(found) > 1:
        raise InputError(f"its columns {names[found[0]]!r} and {names[found[1]]!r} could be the same thing; rename one")
    return found[0] if found else None


def _timing(times: Array | None, unit: str | None, request: Request) -> tuple[float, Array | None]:
    if stated := re.fullmatch(r"([\d.]+) ?Hz", request.part or "", re.IGNORECASE):
        return float(stated[1]), None
    advice = f"give the rate, as in {request.path}:256Hz"
    if times is None or len(times) < 2:
        raise InputError(f"it has no time column; {advice}")
    if not np.isfinite(times).all() or times[-1] <= times[0]:
        raise InputError(f"its time column does not rise, or has holes; {advice}")
    times = times * SECONDS.get(unit and unit.casefold(), 1.0)
    # Over stretches, since times are rounded or wobble; and their median, since some may be missing.
    stride = max(1, min(len(times) // 8, 1024))
    rate = float(stride / np.median(times[stride:] - times[:-stride]))
    if not SLOWEST_RATE <= rate < 1e6:
        raise InputError(
            f"its time column gives {rate:.3g} samples a second; name the unit, as in 'time (ms)', or {advice}"
        )
    return float(round(rate) if abs(rate - round(rate)) < 2e-3 * rate else rate), times


def _with_flags(recording: Recording, flags: Array) -> Recording:
    targets = []
    for layout, flashes, _ in recording.trials():
        rows = np.clip([round(flash.onset * recording.rate) for flash in flashes], 0, len(flags) - 1).astype(int)
        targets.append(target_from_flags([flash.cells for flash in flashes], flags[rows].tolist(), len(layout.symbols)))
    return recording.with_targets(targets)
