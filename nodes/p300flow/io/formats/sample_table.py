"""A table with a row for each sample: channels, a time column and a marker column, named in its header."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.timeline import measured_rate, whole_if_near
from p300flow.io.formats.delimited import MISSING, UNIX_MILLISECONDS, Table
from p300flow.io.formats.marked import stamped_recordings
from p300flow.io.formats.marker_sources import annotations, trigger_sources
from p300flow.io.formats.request import Request
from p300flow.io.formats.stream_info import sort_channels
from p300flow.server.errors import InputError
from p300flow.trials.markers.described import Described
from p300flow.trials.markers.dialect import whole_number
from p300flow.trials.markers.trigger import trigger_changes
from p300flow.trials.recording import Recording

TIME = r"t|time|times|timestamps?|time ?stamps?|seconds"
MARKER = r"markers?\d?|marker ?value|triggers?|trig|stim|stimulus|stimulus ?code|events?|event ?id|codes?|labels?|flash"
TARGET = r"target|is ?target|stimulus ?type"
SECONDS = {None: 1.0, "s": 1.0, "sec": 1.0, "ms": 1e-3, "us": 1e-6, "μs": 1e-6}
SLOWEST_RATE = 20
COUNTER_TURN = 256


class Roles(NamedTuple):
    """What a table's columns hold, by their numbers."""

    # The name and the unit of each.
    channels: dict[int, tuple[str, str | None]]
    time: int | None
    # Those that may hold the markers.
    markers: Sequence[int] = ()
    target: int | None = None
    # The names of those that are no EEG, but may be trigger lines.
    lines: Mapping[int, str] = {}
    # The names of other sensors, such as an accelerometer.
    sensors: Mapping[int, str] = {}
    # Counts the amplifier's samples, and so shows lost ones better than their times of arrival do.
    counter: int | None = None
    time_unit: str | None = None
    rate: float | None = None
    # Markers from another file, in seconds from the first sample.
    events: Sequence[tuple[float, str]] = ()


def named_roles(table: Table, header: list[str], request: Request) -> Roles:
    names, units = zip(*map(_name_and_unit, header), strict=True)
    named = request.dialect.source if isinstance(request.dialect, Described) else None
    times, targets, markers = (_columns(names, pattern) for pattern in (TIME, TARGET, MARKER))
    markers += [names.index(named)] if named in names and names.index(named) not in markers else []
    time, target = _best_clock(table, times), next(iter(targets), None)
    others = [column for column, name in enumerate(names) if name and column not in (*times, *targets, *markers)]
    channels = {column: (names[column], units[column]) for column in table.numeric_columns(others)}
    return Roles(channels, time, markers, target, time_unit=None if time is None else units[time])


def from_table(table: Table, roles: Roles, request: Request) -> list[Recording]:
    if not roles.channels:
        raise InputError("it has no column of samples")
    extra = [column for column in (roles.time, roles.target, roles.counter) if column is not None]
    sensors = table.numeric_columns([column for column in roles.sensors if column not in roles.lines])
    wanted = [*roles.channels, *roles.lines, *sensors, *extra]
    values, texts = np.empty((len(table.lines), len(wanted))), []
    for row, (line, cells) in enumerate(table.rows()):
        values[row] = table.numbers([cells[column] for column in wanted], line)
        texts.append([cells[column].strip() for column in roles.markers])
    times, flags, counts = (
        None if column is None else values[:, wanted.index(column)]
        for column in (roles.time, roles.target, roles.counter)
    )
    rate, stamps = _timing(times, roles, request)
    if counts is not None and (numbers := _sample_numbers(counts, stamps, rate)) is not None:
        if stamps is not None and not roles.rate:
            rate = whole_if_near(1 / np.polyfit(numbers, stamps - stamps[0], 1)[0])
        stamps = numbers / rate
    stamps = np.arange(len(values)) / rate if stamps is None else stamps

    names, units = map(list, zip(*roles.channels.values(), strict=True))
    others = [*roles.lines.values(), *(roles.sensors[column] for column in sensors)]
    channels = sort_channels(names + others, ["EEG"] * len(names) + ["AUX"] * len(others), units + [None] * len(others))
    whole = channels.recording(values[:, : len(channels.names)], rate)
    sources = [annotations(((stamps[0] + onset, text) for onset, text in roles.events), "triggers")]
    for column, own in zip(roles.markers, zip(*texts, strict=True), strict=True):
        title = table.header[column] if table.header else "markers"
        sources.append(annotations(((stamps[row], text) for row, text in _marks(own)), title))
    lines = [*names, *roles.lines.values()]
    sources += trigger_sources(lines, values[:, : len(lines)], stamps)
    flagged = [] if flags is None else stamps[flags > 0].tolist()
    return stamped_recordings(whole, stamps, sources, request, flagged)


def _marks(texts: Sequence[str]) -> list[tuple[int, str]]:
    """The row and the value of each marker. A value that is held for several rows is one."""
    codes = {text: whole_number(text.replace(",", ".")) for text in set(texts)}
    plain = {text: text if code is None else str(code) for text, code in codes.items()}
    nothing = {text for text in codes if text.casefold() in (*MISSING, "nan")}
    if None not in codes.values():
        return trigger_changes(np.array([0, *(codes[text] for text in texts)], dtype=float), first=-1)
    # Where rows without a marker are left blank, 0 is a marker like any other.
    if sum(text in nothing for text in texts) < len(texts) / 2:
        nothing |= {text for text, code in codes.items() if code == 0}
    changes = enumerate(zip(texts, ["", *texts], strict=False))
    return [
        (row, plain[text]) for row, (text, last) in changes if text not in nothing and plain[text] != plain.get(last)
    ]


def _sample_numbers(counts: Array, times: Array | None, rate: float) -> Array | None:
    """From a counter that goes round at 256, if that is what it does."""
    steps = np.diff(counts) % COUNTER_TURN
    if (
        not len(steps)
        or not np.isfinite(steps).all()
        or not (steps == (step := np.median(steps))).mean() > 0.8
        or not step
    ):
        return None
    steps, turn = steps / step, COUNTER_TURN / step
    if times is not None:
        # A long loss hides whole turns, which only the clock shows.
        steps += np.floor((np.diff(times) * rate - steps) / turn + 0.2).clip(0) * turn
    return np.concatenate(([0], np.cumsum(steps)))


def _name_and_unit(cell: str) -> tuple[str, str | None]:
    match = re.fullmatch(r"(.+?)\s*(?:[(\[](.+)[)\]]|_(ms|s|us|uV))", unicodedata.normalize("NFKC", cell))
    return (match[1], match[2] or match[3]) if match else (cell, None)


def _columns(names: tuple[str, ...], pattern: str) -> list[int]:
    return [column for column, name in enumerate(names) if re.fullmatch(pattern, name.replace("_", " "), re.IGNORECASE)]


def _best_clock(table: Table, columns: list[int]) -> int | None:
    """Of several time columns, the first whose numbers have fractions, as a count of the samples does not."""
    rows = [cells for _, cells in islice(table.rows(), 100)] if columns[1:] else []
    in_seconds = [
        column for column in columns if any(re.fullmatch(r"\s*\d*[.,]\d*[1-9]\d*\s*", row[column]) for row in rows)
    ]
    return next(iter(in_seconds or columns), None)


def _timing(times: Array | None, roles: Roles, request: Request) -> tuple[float, Array | None]:
    if stated := request.take_rate():
        return stated, None
    advice = f"give the rate, as in {request.path}:256Hz"
    if times is None or len(times) < 2:
        if roles.rate:
            return roles.rate, None
        raise InputError(f"it has no time column; {advice}")
    if not np.isfinite(times).all() or times[-1] <= times[0]:
        raise InputError(f"its time column does not rise, or has holes; {advice}")
    is_unix_ms = roles.time_unit is None and UNIX_MILLISECONDS[0] < times[0] < UNIX_MILLISECONDS[1]
    times = times * SECONDS.get("ms" if is_unix_ms else roles.time_unit and roles.time_unit.casefold(), 1.0)
    rate = roles.rate or measured_rate(times)
    if not SLOWEST_RATE <= rate < 1e6:
        raise InputError(
            f"its time column gives {rate:.3g} samples a second; name the unit, as in 'time (ms)', or {advice}"
        )
    return rate, times
