"""Gives one signal's values at the times of another's samples."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.resampling import interpolate, reach_of
from p300flow.server.frames import Chunk, Clock, Description, End, Frame, Gap
from p300flow.signal.montage import MICROVOLTS, locate_channels

# Positions are rounded to a thousandth of a sample, so that equal times meet exactly in spite of rounding.
POSITION_DIGITS = 3


class Segment(msgspec.Struct):
    """Where a stream has got to, apart from its samples."""

    stream: Description | None = None
    # Counts its segments. Where there is no clock, the nth of one stream begins with the nth of the other.
    number: int = 0
    # How often this segment has gone back, as it does when the signal from before a first model comes again.
    n_repeats: int = 0
    last_start: int = 0
    clock: Clock | None = None
    is_open: bool = False

    def see(self, frame: Frame) -> None:
        if isinstance(frame, Description):
            if self.stream is None or frame.segment != self.stream.segment:
                self.number, self.n_repeats, self.last_start, self.clock = self.number + 1, 0, 0, None
            elif not self.is_open:
                self.n_repeats, self.last_start = self.n_repeats + 1, 0
            self.stream, self.is_open = replace(frame, fitted={}), True
        elif isinstance(frame, Chunk):
            self.n_repeats, self.last_start = self.n_repeats + (frame.start < self.last_start), frame.start
        elif isinstance(frame, Clock):
            self.clock = frame
        elif isinstance(frame, End) or (isinstance(frame, Gap) and frame.final):
            self.is_open = False

    def times(self, start: int, n_times: int) -> "Times":
        assert self.stream is not None
        onsets = np.arange(start, start + n_times) / self.stream.rate
        stamps = onsets + (self.clock.stamp - self.clock.onset) if self.clock else None
        return Times(self.stream.rate, self.number, self.n_repeats + (start < self.last_start), onsets, stamps)


class Times(NamedTuple):
    """Those of some samples, (n_times,): in their segment, and on the LSL clock if that is known."""

    rate: float
    segment: int
    n_repeats: int
    onsets: Array
    stamps: Array | None


class Stretch(msgspec.Struct):
    """Samples from number `start` on, with none left out."""

    stream: Description
    segment: int
    start: int
    data: Array
    stamps: Array | None

    def rows_at(self, times: Times) -> Array:
        """The fractional row at each of those times, which may lie far outside the stretch."""
        if self.stamps is not None and times.stamps is not None:
            inside = times.stamps.clip(self.stamps[0], self.stamps[-1])
            rows = np.interp(inside, self.stamps, np.arange(len(self.stamps)))
            rows += (times.stamps - inside) * self.stream.rate
        elif self.segment == times.segment:
            rows = times.onsets * self.stream.rate - self.start
        else:
            return np.full(len(times.onsets), math.copysign(math.inf, times.segment - self.segment))
        rounded: Array = rows.round(POSITION_DIGITS)
        return rounded

    def meets_exactly(self, rows: Array, rate: float) -> bool:
        return self.stream.rate == rate and bool((rows == rows.round()).all())

    def reaches(self, times: Times) -> bool:
        """Whether it has all the samples that the values at those times rest on."""
        rows = self.rows_at(times)
        reach = 0 if self.meets_exactly(rows, times.rate) else reach_of(self.stream.rate / times.rate)
        return bool(rows[-1] + reach <= len(self.data) - 1)


class Aligner(msgspec.Struct):
    """Holds the second signal. It takes frames in only as they are needed, so their time of arrival changes nothing."""

    # Each frame with the time at which it came.
    waiting: deque[tuple[float, Frame]] = msgspec.field(default_factory=deque)
    segment: Segment = msgspec.field(default_factory=Segment)
    stretches: list[Stretch] = []
    has_ended: bool = False

    def describes(self, segment: int) -> bool:
        """Whether that many segments have been described, or no more will be."""
        while self.segment.number < segment and self.waiting:
            self._take()
        return self.has_ended or self.segment.number >= segment

    def covers(self, times: Times) -> bool:
        """Whether all that will ever come for those times has come."""
        while not (is_covered := self._covers(times)) and self.waiting:
            self._take()
        return is_covered

    def first_row_from(self, times: Times) -> float:
        """How many of the first signal's samples after those times begin the second has any."""
        rows = [(own.rows_at(times)[0], own) for own in self.stretches]
        return next((max(0.0, -row * times.rate / own.stream.rate) for row, own in rows if row < len(own.data)), 0.0)

    def values_at(self, times: Times, channels: Sequence[str], unit: str | None) -> Array:
        """Those channels in that unit, (n_times, n_channels), with NaN where the signal has none. Times only go on."""
        values = np.full((len(times.onsets), len(channels)), np.nan)
        # What has come again is kept until the first signal has gone back too.
        is_later = self.segment.number == times.segment and self.segment.n_repeats > times.n_repeats
        for stretch in [] if is_later else list(self.stretches):
            rows, step = stretch.rows_at(times), stretch.stream.rate / times.rate
            inside = np.flatnonzero((rows >= -0.5) & (rows < len(stretch.data) - 0.5))
            if stretch.meets_exactly(rows, times.rate):
                own = stretch.data[rows[inside].astype(np.int64)]
            else:
                own = interpolate(stretch.data, rows[inside], step)
            values[inside] = _as_channels(own, stretch.stream, channels, unit)
            self._forget(stretch, rows[-1] - 2 * reach_of(step))
        return values

    def drop_before(self, time: float) -> None:
        """Drop the samples that have been waiting since before then."""
        while self.waiting and self.waiting[0][0] < time:
            self._take()
            self.stretches = []

    def _covers(self, times: Times) -> bool:
        segment = self.segment
        if self.has_ended or (segment.stream and not segment.stream.channels and segment.number >= times.segment):
            return True
        if segment.number == times.segment and segment.n_repeats < times.n_repeats:
            return False
        n_over = segment.number - segment.is_open
        is_past = times.stamps is None and n_over >= times.segment
        return is_past or (bool(self.stretches) and self.stretches[-1].reaches(times))

    def _take(self) -> None:
        n_repeats = self.segment.n_repeats
        self.segment.see(frame := self.waiting.popleft()[1])
        if self.segment.n_repeats > n_repeats:
            self.stretches = []
        self.has_ended |= isinstance(frame, End)
        if not (isinstance(frame, Chunk) and len(frame.data) and (stream := self.segment.stream)):
            return
        stamps = self.segment.times(frame.start, len(frame.data)).stamps
        last = self.stretches[-1] if self.stretches else None
        if last is None or (last.stream, last.start + len(last.data)) != (stream, frame.start):
            self.stretches.append(Stretch(stream, self.segment.number, frame.start, frame.data, stamps))
            return
        last.data = np.concatenate((last.data, frame.data))
        if last.stamps is not None and stamps is not None:
            # A correction of the clock may step back.
            last.stamps = np.concatenate((last.stamps, np.maximum(stamps, last.stamps[-1])))

    def _forget(self, stretch: Stretch, n_rows: float) -> None:
        if n_rows >= len(stretch.data) and stretch is not self.stretches[-1]:
            self.stretches = [own for own in self.stretches if own is not stretch]
        elif (count := int(min(max(n_rows, 0), len(stretch.data) - 1))) > 0:
            stretch.start, stretch.data = stretch.start + count, stretch.data[count:]
            stretch.stamps = None if stretch.stamps is None else stretch.stamps[count:]


def _as_channels(data: Array, stream: Description, channels: Sequence[str], unit: str | None) -> Array:
    if stream.channels != channels:
        padded = np.column_stack((data, np.full(len(data), np.nan)))
        data = padded[:, [-1 if column is None else column for column in locate_channels(channels, stream.channels)]]
    if stream.unit != unit and stream.unit in MICROVOLTS and unit in MICROVOLTS:
        return data * (MICROVOLTS[str(stream.unit)] / MICROVOLTS[str(unit)])
    return data
