"""Stands in for an amplifier and a front end, so that a setup can be rehearsed."""

import json
import logging
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import cycle
from threading import Event, Thread
from typing import TypeAlias

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.simulation import CHANNELS, SimulatedPerson
from p300flow.io.formats.stream_info import marker_text
from p300flow.io.lsl.connection import connections
from p300flow.io.lsl.discovery import Directory, Selector
from p300flow.io.lsl.library import load_pylsl
from p300flow.io.lsl.outlets import CLOSING_SECONDS, MarkerOutlet, signal_outlet
from p300flow.server.errors import InputError, pasteable
from p300flow.server.frames import Description
from p300flow.trials.frames import Flash, TrialStart
from p300flow.trials.layout import Layout
from p300flow.trials.markers.dialect import Dialect
from p300flow.trials.markers.lookup import read_marker
from p300flow.trials.recording import Recording

log = logging.getLogger(__name__)

# The cell that a person attends to in a trial, if any.
Wish: TypeAlias = Callable[[TrialStart], int | None]

BLOCK_SECONDS = 1 / 32
# Signal sent after the last sample, so that a receiver can end a trial at a pause. It is never sped up, since
# a receiver that has fallen behind loses what it has not yet read when the stream closes.
TAIL_SECONDS = 2.0


def timed_markers(recordings: Sequence[Recording], dialect: Dialect, n_calibration: int) -> Iterator[tuple[float, str]]:
    """The markers of recordings laid end to end, with the end of the calibration after that many trials."""
    origin, count = 0.0, 0
    for recording in recordings:
        for trial in recording.trials():
            markers = list(dialect.write(trial)) if trial.flashes else []
            count += 1
            if markers and count == n_calibration and (train := dialect.train_marker()):
                markers.append((markers[-1][0], train))
            yield from ((origin + onset, marker) for onset, marker in markers)
        origin += recording.duration


def unsent_layout(recording: Recording, dialect: Dialect) -> Layout | None:
    """The recording's grid, if a receiver of its markers would take it for another."""
    if trial := next((trial for trial in recording.trials() if trial.flashes), None):
        reader = dialect.reader(None)
        events = (event for onset, marker in dialect.write(trial) for event in read_marker(reader, marker, onset))
        if next((event.layout for event in events if isinstance(event, TrialStart)), None) != trial.layout:
            return trial.layout
    return None


def play(
    recordings: Sequence[Recording],
    dialect: Dialect,
    names: tuple[str, str],
    speed: float,
    n_calibration: int,
    stop: Event,
    *,
    with_aux: bool = False,
) -> None:
    """Publish signal and markers under those names, from the moment that what there is has a listener."""
    first = recordings[0]
    if any(
        (recording.rate, recording.channels, recording.unit) != (first.rate, first.channels, first.unit)
        for recording in recordings
    ):
        raise InputError("recordings that are played together must have the same rate, channels and unit")
    markers = deque(timed_markers(recordings, dialect, n_calibration))
    if layout := unsent_layout(first, dialect):
        rows = json.dumps(layout.as_rows(), ensure_ascii=False, separators=(",", ":"))
        log.warning("these markers do not carry the grid, so the receiver needs --set eeg.layout=%s", pasteable(rows))
    aux, signals = _with_aux(recordings) if with_aux else (None, [recording.signal for recording in recordings])
    signal = signal_outlet(names[0], Description(first.rate, first.channels, first.unit), aux)
    marker_outlet = MarkerOutlet(names[1], dialect.stream_types()[0], dialect.marker_format())
    log.info("waiting for a listener to %r and %r", *names)
    while not (signal.have_consumers() and (not markers or marker_outlet.has_listener(0))):
        if stop.wait(0.05):
            return
    log.info(
        "playing %.0f s of signal at %g times real time", sum(recording.duration for recording in recordings), speed
    )

    tail = signals[-1][::-1][: round(TAIL_SECONDS * first.rate)]
    size, position = max(1, round(BLOCK_SECONDS * first.rate)), 0
    began = due = load_pylsl().local_clock()
    for samples, pace in (*((own, speed) for own in signals), (tail, min(speed, 1.0))):
        for start in range(0, len(samples), size):
            block = samples[start : start + size]
            position += len(block)
            due += len(block) / first.rate / pace
            if stop.wait(max(0.0, due - load_pylsl().local_clock())):
                return
            signal.push_chunk(np.ascontiguousarray(block, np.float32), began + (position - 1) / first.rate)
            while markers and markers[0][0] < position / first.rate:
                onset, marker = markers.popleft()
                marker_outlet.push(marker, stamp=began + onset)
    time.sleep(CLOSING_SECONDS)


def _with_aux(recordings: Sequence[Recording]) -> tuple[Description | None, list[Array]]:
    """The channels that are not EEG and not in the signal, and each recording's samples with theirs."""
    first = recordings[0]
    if len({own.aux and own.aux.channels for own in recordings}) > 1:
        raise InputError("recordings that are played together with --aux must have the same channels beside the EEG")
    if not first.aux:
        return None, [own.signal for own in recordings]
    columns = [column for column, name in enumerate(first.aux.channels) if name not in first.channels]
    signals = [np.hstack((own.signal, own.aux.signal[:, columns])) for own in recordings if own.aux]
    return Description(first.rate, tuple(first.aux.channels[column] for column in columns), first.aux.unit), signals


def attend(person: SimulatedPerson, reader: Dialect, names: tuple[str, str], wish: Wish, stop: Event) -> None:
    """Publish the EEG of a simulated person who watches a real front end.

    The person attends to a trial's target, or to what they `wish` when it has none.
    """
    signal = signal_outlet(names[0], Description(person.rate, CHANNELS, "uV"))
    began = load_pylsl().local_clock()
    seen: deque[tuple[float, bool]] = deque()
    watcher = Thread(target=_watch, args=(reader, names[1], wish, seen, stop), daemon=True)
    watcher.start()
    size = max(1, round(BLOCK_SECONDS * person.rate))
    while watcher.is_alive() and not stop.wait(
        max(0.0, began + (person.position + size) / person.rate - load_pylsl().local_clock())
    ):
        while seen:
            stamp, is_target = seen.popleft()
            person.see(stamp - began, is_target)
        signal.push_chunk(person.read(size).astype(np.float32), began + (person.position - 1) / person.rate)


def _watch(reader: Dialect, name: str, wish: Wish, seen: deque[tuple[float, bool]], stop: Event) -> None:
    target = None
    for connection in connections(Directory(), Selector(name=name), "marker", stop):
        log.info("the simulated person is watching %r", name)
        for stamps, values, offset, _ in connection.pull(stop):
            for stamp, sample in zip(stamps + offset, values, strict=True):
                for event in read_marker(reader, marker_text(sample), float(stamp)):
                    if isinstance(event, TrialStart):
                        target = wish(event) if event.target is None else event.target
                    elif isinstance(event, Flash):
                        seen.append((event.onset, target in event.cells))


def copying(text: str) -> Wish:
    """The wishes of a person who spells a text over and over, whatever is decided."""
    wishes: list[Iterator[int]] = []

    def wish(start: TrialStart) -> int | None:
        wishes[:] = wishes or [_wishes(start.layout, text)]
        return next(wishes[0], None)

    return wish


def _wishes(layout: Layout, text: str) -> Iterator[int]:
    try:
        return cycle(layout.spell(text))
    except InputError as error:
        log.warning("the simulated person will attend to nothing: %s", error)
        return iter(())
