"""The places in which a recording may have its markers, and which of them holds the speller's."""

import csv
import logging
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.io.formats.delimited import MISSING, MOST_BYTES, UNIX_MILLISECONDS
from p300flow.io.formats.request import Request
from p300flow.server.errors import InputError, suggest
from p300flow.server.files import read_text
from p300flow.signal.montage import channel_key
from p300flow.trials.frames import Flash
from p300flow.trials.markers.codes import Codes
from p300flow.trials.markers.described import Described
from p300flow.trials.markers.detection import Detected, detect, recognise
from p300flow.trials.markers.inference import Markers
from p300flow.trials.markers.lookup import read_marker
from p300flow.trials.markers.trigger import trigger_changes

log = logging.getLogger(__name__)

ANNOTATIONS = "annotations"
# A trigger line keeps its level for this share of its samples at least, and has few levels.
LEAST_STILL, MOST_LEVELS = 0.4, 5000
DAY_SECONDS = 86_400
_TIMING_COLUMNS = ("duration", "sample", "response_time")
# The names that the events' times may have, the surest first, and a unit after them.
_TIME_NAMES = ("onset", r"time[ _]?stamps?", "times?", "seconds")
_UNIT = r"(?:[ _]*[(\[]?(s|sec|ms)[)\]]?)?"


class MarkerSource(NamedTuple):
    name: str
    markers: Markers
    is_trigger: bool = False


class Chosen(NamedTuple):
    """`detected` is None, and `problem` says why, if no source holds a speller's markers."""

    markers: Markers
    detected: Detected | None
    problem: str | None = None


def annotations(marks: Iterable[tuple[float, str]], name: str = ANNOTATIONS) -> MarkerSource:
    """BrainVision's `Stimulus/S  7`, which exports to other formats keep, is the code 7."""
    code = re.compile(r"^(?:Stimulus/)?[Ss] *(\d+)$")
    return MarkerSource(name, [(float(onset), code.sub(r"\1", text.strip())) for onset, text in marks])


def trigger_sources(names: Sequence[str], samples: Array, stamps: Array) -> Iterator[MarkerSource]:
    """The channels of (n_times, n_channels) samples that hold levels, whatever they are called."""
    rows = np.arange(0, len(samples) - 1, len(samples) // 2000 * 2 + 1)
    still = (samples[rows] == samples[rows + 1]).mean(axis=0) if len(rows) else np.zeros(len(names))
    for column in np.flatnonzero(still > LEAST_STILL).tolist():
        line = np.nan_to_num(samples[:, column].astype(np.float64), posinf=0, neginf=0)
        if 1 < len(levels := np.unique(line)) <= MOST_LEVELS:
            # Some formats scale the line as if it were a voltage.
            if np.abs(levels - levels.round()).max() > 0.1 or levels[-1] - levels[0] < 0.5:
                line = (line - levels[0]) / np.diff(levels).min()
            yield MarkerSource(names[column], [(stamps[row], code) for row, code in trigger_changes(line)], True)


def choose_markers(sources: Sequence[MarkerSource], request: Request, origin: float = 0.0) -> Chosen:
    """The source that the description names, or else the first that holds flashes. Flags alone come last.

    origin: the first sample's time, from which a side file counts.
    """
    sources = [*_side_file(request, origin, sources), *(source for source in sources if source.markers)]
    dialect = request.take_dialect() if sources else None
    if isinstance(dialect, Described) and (name := dialect.source or dialect.trigger):
        named = [source for source in sources if channel_key(source.name) == channel_key(name)]
        if not named:
            raise InputError(f"it has no markers in {name!r}. {suggest(name, [source.name for source in sources])}")
        sources = named
    if dialect:
        sources = sorted(sources, key=lambda own: -_count_flashes(own.markers, request)) if sources[1:] else sources
    found, problem = [], None
    for source in sources:
        try:
            found.append((source, detected := detect(source.markers, dialect, request.layout)))
        except InputError as error:
            if recognise(source.markers):
                raise
            problem = problem or str(error)
            continue
        if not _is_flags_only(detected) and (dialect or not isinstance(detected.dialect, Codes)):
            return _announced(source, detected, request, len(sources))
    if found:
        # A few small numbers pass for plain codes, so the source with the most of them is taken.
        best = max(found, key=lambda own: 0 if _is_flags_only(own[1]) else len(own[0].markers))
        return _announced(*best, request, len(sources))
    return Chosen(max((source.markers for source in sources), key=len, default=[]), None, problem)


def _announced(source: MarkerSource, detected: Detected, request: Request, n_sources: int) -> Chosen:
    if detected.is_inferred and isinstance(description := detected.dialect, Described):
        if source.is_trigger:
            description.trigger = source.name
        elif n_sources > 1:
            description.source = source.name
        log.info("%s: reading its markers as %s", request.path, description)
    if detected.assumption:
        log.warning("%s: %s", request.path, detected.assumption)
    return Chosen(source.markers, detected)


def _is_flags_only(detected: Detected) -> bool:
    return isinstance(detected.dialect, Described) and detected.dialect.is_flags_only


def _count_flashes(markers: Markers, request: Request) -> int:
    assert request.dialect is not None
    reader = request.dialect.reader(request.layout)
    return sum(isinstance(frame, Flash) for onset, value in markers for frame in read_marker(reader, value, onset))


def _side_file(request: Request, origin: float, others: Sequence[MarkerSource]) -> list[MarkerSource]:
    """A table of events that the part or the description names, or the one that BIDS keeps beside a recording."""
    path = request.path
    named = request.dialect.source if isinstance(request.dialect, Described) else None
    bids = re.sub(r"_i?eeg\.\w+$", "_events.tsv", path.name)
    for name in filter(None, (request.part if request.is_part_unused else None, named, bids)):
        for place in (path.parent / name, Path(name)):
            if name not in (path.name, *(other.name for other in others)) and place.is_file():
                if name == request.part:
                    request.take_part()
                return [MarkerSource(name, _on_the_signals_clock(read_events(place), origin, place))]
    return []


def _on_the_signals_clock(events: Markers, origin: float, path: Path) -> Markers:
    """Onsets count from the first sample, unless they plainly are stamps of the clock on which that has `origin`."""
    first, last = (events[0][0], events[-1][0]) if events else (0.0, 0.0)
    if last - first < origin <= first < origin + DAY_SECONDS:
        return events
    if first > 7 * DAY_SECONDS:
        raise InputError(f"its events, {path}, begin at {first:.0f} s, on a clock that the signal does not have")
    return [(origin + onset, value) for onset, value in events]


def read_events(path: Path) -> list[tuple[float, str]]:
    """A table with times, in seconds unless it says ms. Its other columns are the markers' channels, `value` first."""
    lines = [line for line in read_text(path, MOST_BYTES).split("\n") if line.strip(' \t,;"')]
    patterns = [re.compile(rf"\b{name}{_UNIT}(?!\w)", re.IGNORECASE) for name in _TIME_NAMES]
    start = next((row for own in patterns for row, line in enumerate(lines[:20]) if own.search(line)), None)
    if start is None:
        raise InputError(f"its events, {path}, have no column called onset or time")
    separator = max("\t;,| ", key=lambda own: (own in lines[start].strip(), own != " ", lines[start].count(own)))
    header, *rows = csv.reader(lines[start:], delimiter=separator, skipinitialspace=separator != "\t")
    names = [name.strip().casefold() for name in header]
    times = [match for own in patterns for name in names if (match := own.fullmatch(name))]
    columns = [column for column, name in enumerate(names) if name and name not in _TIMING_COLUMNS]
    columns = [column for column in columns if times and names[column] != times[0][0]]
    columns.sort(key=lambda column: names[column] != "value")
    if not columns:
        raise InputError(f"its events, {path}, need a column called onset, and one with the markers")
    events = []
    for row in rows:
        cells = ["" if cell.strip().casefold() in MISSING else cell.strip() for cell in row] + [""] * len(names)
        if onset := cells[names.index(times[0][0])]:
            seconds = _seconds(onset, path)
            is_ms = times[0][1] == "ms" or seconds > UNIX_MILLISECONDS[0]
            events.append((seconds / 1000 if is_ms else seconds, "\t".join(cells[column] for column in columns)))
    return sorted(events, key=lambda event: event[0])


def _seconds(cell: str, path: Path) -> float:
    with suppress(ValueError):
        if math.isfinite(seconds := float(cell.replace(",", "."))):
            return seconds
    raise InputError(f"its events, {path}, have {cell!r} where an onset in seconds belongs")
