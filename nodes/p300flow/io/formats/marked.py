"""Recordings from signal and raw markers, in whichever dialect those are."""

import logging
import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from msgspec.structs import replace

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.timeline import Timeline, filled_stamps, stamped_rate
from p300flow.io.formats.losses import mend_torn_trials
from p300flow.io.formats.marker_sources import Chosen, MarkerSource, choose_markers
from p300flow.io.formats.request import Request
from p300flow.server.errors import InputError
from p300flow.trials.frames import Event, Flash, TrialEnd, TrialStart
from p300flow.trials.markers.inference import Markers
from p300flow.trials.markers.reader import CheckedReader
from p300flow.trials.markers.targets import FIT_NO_CELL, fits_no_cell, target_from_flags
from p300flow.trials.recording import CUT_SHORT, Recording, with_rows

log = logging.getLogger(__name__)

# A loss of up to this many seconds is filled with NaN, so that it costs only the flashes that it touches.
LONGEST_FILL_SECONDS = 60.0
# A declared rate that is out by less than this share stretches a response too little to be worth changing.
WRONG_RATE = 0.1


def with_markers(recording: Recording, sources: Sequence[MarkerSource], request: Request) -> Recording:
    """The sources' onsets are in seconds from the first sample, in the order in which the markers were sent."""
    chosen = choose_markers(sources, request)
    return _with_events(recording, chosen.markers, chosen)


def markers_alone(markers: Markers) -> Recording:
    """For a file that holds no signal."""
    return Recording(np.zeros((0, 0)), 1.0, (), markers=tuple(markers))


def with_every_stamp(stamps: Array, declared: float) -> Array:
    """A signal's stamps, with those that are not numbers filled in at the rate that the others keep."""
    is_known = np.isfinite(stamps)
    return stamps if is_known.all() else filled_stamps(stamps, stamped_rate(stamps[is_known], declared))


def stamped_recordings(
    whole: Recording,
    stamps: Array,
    sources: Sequence[MarkerSource],
    request: Request,
    flags: Sequence[float] = (),
    *,
    is_exact: bool = False,
) -> list[Recording]:
    """Splits a signal where its stamps break, and places markers that are stamped with the same clock.

    flags: the stamps of the markers that the file flags as targets. is_exact: as `Timeline.place` takes it.
    """
    if math.isnan((stamps := with_every_stamp(stamps, whole.rate))[0]):
        raise InputError("none of its signal's stamps is a number")
    sound = [own._replace(markers=[mark for mark in own.markers if math.isfinite(mark[0])]) for own in sources]
    if n_unstamped := sum(len(own.markers) for own in sources) - sum(len(own.markers) for own in sound):
        log.warning("%s has %d markers whose stamps are not numbers; they are left out", request.path, n_unstamped)
    if (rate := stamped_rate(stamps, whole.rate)) != whole.rate:
        is_wrong = abs(rate / whole.rate - 1) > WRONG_RATE
        outcome = "going by those" if is_wrong else "the markers are placed by the stamps all the same"
        log.warning("%s declares %g Hz, but its stamps show %g Hz; %s", request.path, whole.rate, rate, outcome)
        whole = replace(whole, rate=rate if is_wrong else whole.rate)
    chosen = choose_markers(sound, request, float(stamps[0]))
    recordings, markers = [], chosen.markers
    # The timeline is given the samples' rows, which then serve for all channels, EEG or not.
    rest: tuple[Array, Array] | None = (stamps, np.arange(len(stamps), dtype=np.float64)[:, None])
    while rest:
        timeline = Timeline(whole.rate, len(rest[0]) / whole.rate + 1, LONGEST_FILL_SECONDS)
        pieces = timeline.add(*rest, last=True)
        rest = timeline.leftover
        if timeline.position < 2 and rest:
            continue
        split = (timeline.latest_stamp + rest[0][0]) / 2 if rest and rest[0][0] > timeline.latest_stamp else math.inf
        own, markers = [mark for mark in markers if mark[0] < split], [mark for mark in markers if mark[0] >= split]
        recording = with_rows(whole, partial(_taken, np.concatenate([piece.data[:, 0] for piece in pieces])))
        onsets = {stamp: timeline.place(stamp, is_exact=is_exact) / whole.rate for stamp, _ in own}
        recording = _with_events(recording, [(onsets[stamp], value) for stamp, value in own], chosen)
        recordings.append(_with_flags(recording, {onsets[stamp] for stamp in flags if stamp in onsets}))
    return recordings


def _taken(rows: Array, samples: Array) -> Array:
    """Those rows of the samples. A row that is NaN stands for a lost sample."""
    is_lost = np.isnan(rows)
    taken: Array = samples[np.where(is_lost, 0, rows).astype(np.int64)]
    if is_lost.any():
        taken[is_lost] = np.nan
    return taken


def _with_events(recording: Recording, markers: Markers, chosen: Chosen) -> Recording:
    recording = replace(recording, markers=tuple(markers), why_no_trials=chosen.problem)
    if chosen.detected is None or not markers:
        return recording
    dialect = chosen.detected.dialect.reader(chosen.detected.layout)
    dialect.expect([value for _, value in markers])
    reader = CheckedReader(dialect)
    frames = [frame for onset, value in markers for frame in reader.read(value, onset)]
    frames += reader.tick(math.inf)
    frames += reader.abort(markers[-1][0], CUT_SHORT)
    events = tuple(frame for frame in frames if isinstance(frame, TrialStart | Flash | TrialEnd))
    if not any(isinstance(event, Flash) for event in events):
        return replace(recording, why_no_trials=reader.problem)
    # Whole numbers from 1 are plain codes, whoever reads them.
    is_plain = chosen.detected.is_inferred and str(dialect).startswith(("rows=1..", "rows=1/", "items=1..", "items=1/"))
    name = "codes" if is_plain else str(dialect.__struct_config__.tag)
    return mend_torn_trials(replace(recording, events=events, dialect=name, description=str(dialect)))


def _with_flags(recording: Recording, flagged: set[float]) -> Recording:
    """The recording with the targets that the flashes at those onsets show."""
    events: list[Event] = []
    trials = iter(recording.trials())
    for event in recording.events if flagged else ():
        if isinstance(event, TrialEnd):
            layout, flashes, _ = next(trials)
            facts = (
                [flash.cells for flash in flashes],
                [flash.onset in flagged for flash in flashes],
                len(layout.symbols),
            )
            problem = event.reason() or (FIT_NO_CELL if fits_no_cell(*facts) else None)
            event = TrialEnd.of(event.onset, problem, target_from_flags(*facts) if any(facts[1]) else event.target)
        events.append(event)
    return replace(recording, events=tuple(events)) if flagged else recording
