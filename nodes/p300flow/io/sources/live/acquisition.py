"""Turns live samples and markers into frames. This is the one place where clocks are reconciled."""

import logging
import math
import time
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.timeline import CLOCK_STEP_SECONDS, Timeline
from p300flow.io.sources.live.arrivals import (
    IDLE_SECONDS,
    Arrival,
    MarkersFound,
    MarkersLost,
    Samples,
    SignalFound,
    SignalLost,
    StampedMarker,
)
from p300flow.io.sources.live.trial_faults import TrialFaults
from p300flow.io.sources.live.watch import SignalWatch
from p300flow.server.findings import Finding, Findings, note
from p300flow.server.frames import Clock, Description, Gap, split_chunk
from p300flow.server.node import AUX, Output
from p300flow.trials.frames import Flash, Marker, TrialEnd, TrialStart, Watermark
from p300flow.trials.markers.dialect import Dialect
from p300flow.trials.markers.reader import CheckedReader
from p300flow.trials.reasons import because

log = logging.getLogger(__name__)

STALL_SECONDS = 1.5
# What arrives within this time is one block. A sender of long blocks is silent for as long as they last.
BLOCK_SECONDS = 0.1
# How late a marker may come, and how long one waits for its samples.
MARKER_SECONDS = 3.0
# Stamps further apart than this are on different time bases.
APART_SECONDS = 10.0
# Below this, a difference between two senders' clock offsets is the noise of measuring one clock twice.
SAME_CLOCK_SECONDS = 0.002
# A trial that ends at a pause waits this much longer, in case its next marker is on the way.
PAUSE_GRACE_SECONDS = 0.25
# The LSL time is told again once it is this far off, and the least and the most time between two tellings.
CLOCK_SAMPLES, CLOCK_SECONDS = 0.25, (0.25, 10.0)


class _Waiting(NamedTuple):
    since: float
    arrival: StampedMarker | MarkersLost


class Wanted(NamedTuple):
    """What a source waits for, in words."""

    signal: str = "the EEG stream"
    # None if there are to be none.
    markers: str | None = "the marker stream"


class Acquisition:
    def __init__(
        self,
        reader: Dialect,
        counts: Counter[str],
        findings: Findings | None = None,
        wanted: Wanted | None = None,
        facts: dict[str, Any] | None = None,
    ) -> None:
        self._can_stop = reader.can_stop
        self._reader, self._counts, self._wanted = CheckedReader(reader), counts, wanted or Wanted()
        self._findings, self._facts = {} if findings is None else findings, {} if facts is None else facts
        self._markers_problem: str | None = (
            self._wanted.markers and f"No markers are coming in: waiting for {self._wanted.markers}."
        )
        reader.counts = counts
        self._signal: SignalFound | None = None
        self._markers: MarkersFound | None = None
        self._timeline: Timeline | None = None
        self._latest = Samples(np.zeros(0), np.zeros((0, 0)))
        # From the timeline's stamps to this machine's time.
        self._signal_offset = 0.0
        self._waiting: deque[_Waiting] = deque()
        # (clock, seconds of signal) pairs, from which the watermark trails the signal.
        self._progress: deque[tuple[float, float]] = deque()
        self._watermark = self._signal_time = 0.0
        self._clock = self._heard_at = 0.0
        self._block_began = self._block_length = 0.0
        self._segment = 0
        self._lsl_time: Clock | None = None
        self._clocks_related_at = 0.0
        self._faults = TrialFaults()
        self._ready = False
        self._told: str | None = None

    def frames(self, arrivals: Iterable[Arrival | None]) -> Iterator[Output | None]:
        last = time.monotonic()
        for arrival in arrivals:
            # Time for which this process was held up is no fault of the sender's.
            now = time.monotonic()
            elapsed, last = min(now - last, 2 * IDLE_SECONDS), now
            yield from self.step(arrival, elapsed)
            yield None

    def step(self, arrival: Arrival | None, elapsed: float) -> Iterator[Output | None]:
        self._clock += elapsed
        if isinstance(arrival, Samples):
            self._hear(arrival)
            yield from self._take(arrival.stamps, arrival.data)
            # A decision may be waiting for these samples, so they leave before anything else is done.
            yield None
            assert self._signal is not None
            self._watch.see(arrival._replace(data=arrival.data[:, : len(self._signal.channels)]))
        elif isinstance(arrival, StampedMarker):
            self._waiting.append(_Waiting(self._clock, arrival))
        elif isinstance(arrival, MarkersLost):
            log.warning("markers lost: %s", arrival.reason)
            self._markers, self._ready = None, False
            self._markers_problem = f"The markers are lost: waiting for {self._wanted.markers} to come back."
            self._waiting.append(_Waiting(self._clock, arrival))
        elif isinstance(arrival, SignalFound):
            self._signal, self._heard_at, self._block_length = arrival, self._clock, 0.0
            self._watch: SignalWatch = SignalWatch(arrival)
        elif isinstance(arrival, MarkersFound):
            self._markers, self._markers_problem = arrival, None
        elif isinstance(arrival, SignalLost):
            yield from self._close(arrival.reason)
            self._signal = None
        if self._signal and self._clock > self._heard_at + max(
            STALL_SECONDS, min(1.5 * self._block_length, APART_SECONDS)
        ):
            yield from self._close(f"the EEG stream {self._signal.name!r} has stopped sending")
            self._tell(f"not ready: the EEG stream {self._signal.name!r} is there, but sends no data")
        yield from map(self._with_stream_fault, self._place_markers())
        yield from map(self._with_stream_fault, self._advance())
        self._announce()
        self._review()

    def _with_stream_fault(self, output: Output) -> Output:
        if isinstance(output, TrialStart):
            self._faults = TrialFaults()
        elif isinstance(output, TrialEnd) and self._timeline:
            return replace(output, stream_fault=self._faults.clause(self._watch.is_bunched * self._block_length))
        return output

    def _hear(self, samples: Samples) -> None:
        assert self._signal is not None
        if self._clock > self._block_began + BLOCK_SECONDS:
            self._block_began, self._block_length = self._clock, 0.0
        self._block_length += len(samples.stamps) / self._signal.rate
        self._latest, self._heard_at = samples, self._clock

    def _take(self, stamps: Array, data: Array, *, last: bool = False) -> Iterator[Output]:
        assert self._signal is not None
        signal = self._signal
        if self._timeline is None:
            self._timeline = Timeline(signal.rate)
            self._progress.clear()
            self._lsl_time = None
            self._watermark = self._signal_time = 0.0
            self._signal_offset = self._latest.offset
            # From the clock, so that it grows even when the source itself has been restarted.
            self._segment = max(self._segment + 1, time.time_ns() // 1_000_000)
            if signal.aux:
                yield AUX, Description(signal.rate, signal.aux, signal.aux_unit, self._segment)
            yield Description(signal.rate, signal.channels, signal.unit, self._segment, self._can_stop)
        timeline = self._timeline
        pieces = timeline.add(stamps, data, last=last)
        if pieces and self._latest.arrived is not None:
            yield from self._relate_clocks(timeline)
        for start, samples, lost in pieces:
            self._faults.n_samples += len(samples)
            if lost:
                self._faults.n_lost += len(samples)
                self._counts["samples lost"] += len(samples)
                self._tell(f"samples of {signal.name!r} are being lost; short gaps are filled in")
            if signal.aux:
                yield from ((AUX, chunk) for chunk in split_chunk(start, samples[:, len(signal.channels) :]))
            yield from split_chunk(start, samples[:, : len(signal.channels)])
        self._signal_time = timeline.position / signal.rate
        # A restamped signal's offset follows a jump at once, while the timeline still waits to see if it lasts.
        if abs(float(self._latest.stamps[-1]) - timeline.latest_stamp) < CLOCK_STEP_SECONDS:
            self._signal_offset = self._latest.offset
        if leftover := timeline.leftover:
            # liblsl replaces a stamp of exactly 0 by its own clock, which is no news.
            yield from self._end_segment(f"the stamps of {signal.name!r} jumped", quietly=timeline.position == 1)
            yield from self._take(*leftover, last=last)

    def _relate_clocks(self, timeline: Timeline) -> Iterator[Clock]:
        """By the line through the recent stamps, as markers are placed, since each single stamp wobbles."""
        last, reached = self._lsl_time, timeline.position / timeline.rate
        if last and reached < self._clocks_related_at + CLOCK_SECONDS[0]:
            return
        self._clocks_related_at = reached
        now = Clock(timeline.place(timeline.latest_stamp) / timeline.rate, timeline.latest_stamp + self._latest.offset)
        is_off = last is None or abs(last.at(now.onset) - now.stamp) > CLOCK_SAMPLES / timeline.rate
        if last is None or is_off or now.onset > last.onset + CLOCK_SECONDS[1]:
            self._lsl_time = now
            yield now

    def _close(self, reason: str) -> Iterator[Output]:
        if self._timeline is not None:
            yield from self._take(self._latest.stamps[:0], self._latest.data[:0], last=True)
            yield from self._place_markers()
            yield from self._end_segment(reason)
            self._ready = False

    def _end_segment(self, reason: str, *, quietly: bool = False) -> Iterator[Output]:
        self._timeline = None
        if not quietly:
            self._counts["gaps"] += 1
            log.warning("signal lost: %s", reason)
        yield "signal", Gap(reason, final=True)
        yield from self._reader.abort(self._signal_time, because("broken_off", reason))

    def _place_markers(self) -> Iterator[Output]:
        while self._waiting:
            since, mark = self._waiting[0]
            overdue = self._clock > since + MARKER_SECONDS
            if isinstance(mark, MarkersLost):
                yield from self._reader.abort(self._signal_time, because("broken_off", mark.reason))
            elif not math.isfinite(mark.stamp):
                yield from self._discard(mark, "a marker's time stamp is not a number")
            elif self._timeline is None or self._timeline.position < 2:
                # Until the first block has come, there is no telling how long the sender's blocks are.
                if not overdue or (not self._block_length and self._signal and self._clock < since + APART_SECONDS):
                    return
                yield from self._discard(mark, "there is no EEG")
            elif (ahead := self._stamp(mark) - self._timeline.latest_stamp) > 0:
                if not overdue or ahead < APART_SECONDS:
                    return
                yield from self._discard(mark, self._blame(mark, ahead))
            elif (onset := self._onset(mark, self._timeline)) >= (self._watermark or -1):
                self._markers_problem = None if self._markers else self._markers_problem
                self._faults.see_marker(mark, self._latest)
                yield Marker(onset, mark.value)
                yield from self._reader.read(mark.value, onset)
            elif ahead < -APART_SECONDS:
                yield from self._discard(mark, self._blame(mark, ahead))
            else:
                yield from self._discard(mark, "its markers came too late, or while there was no EEG")
            self._waiting.popleft()

    def _onset(self, mark: StampedMarker, timeline: Timeline) -> float:
        return timeline.place(self._stamp(mark), is_exact=bool(self._signal and self._signal.is_exact)) / timeline.rate

    def _stamp(self, mark: StampedMarker) -> float:
        """A marker's time on the clock of the EEG's sender."""
        difference = mark.offset - self._signal_offset
        return mark.stamp + (difference if abs(difference) > SAME_CLOCK_SECONDS else 0.0)

    def _blame(self, mark: StampedMarker, apart: float) -> str:
        """Names the stream whose stamps are further from this machine's clock."""
        samples = self._latest
        marker_error = abs(mark.stamp + mark.offset - (mark.arrived or 0))
        signal_error = abs(samples.stamps[-1] + samples.offset - (samples.arrived or 0))
        kind, stream = ("signal", self._signal) if signal_error > marker_error else ("markers", self._markers)
        problem = (
            f"the stream {stream.name if stream else kind!r} is not stamped with the LSL clock, so markers cannot "
            f"be placed in the EEG; add --set eeg.restamp={kind}"
        )
        self._tell(problem, f" (the stamps are {abs(apart):.0f} s apart)", logging.ERROR)
        self._markers_problem = _sentence(problem) if self._markers else self._markers_problem
        return problem

    def _discard(self, mark: StampedMarker, problem: str) -> Iterator[Output]:
        """The marker still moves the dialect along, so that its trial gets an outcome."""
        self._counts["markers that could not be placed"] += 1
        yield Marker(self._signal_time, mark.value)
        for frame in self._reader.read(mark.value, self._signal_time):
            if not isinstance(frame, Flash):
                yield TrialEnd(frame.onset, problem=problem) if isinstance(frame, TrialEnd) else frame
        yield from self._reader.abort(self._signal_time, because("broken_off", problem))

    def _advance(self) -> Iterator[Output]:
        if self._timeline is None:
            return
        if not self._progress or self._clock > self._progress[-1][0] + IDLE_SECONDS / 2:
            self._progress.append((self._clock, self._signal_time))
            if not self._waiting:
                yield from self._reader.tick(self._trailing(PAUSE_GRACE_SECONDS))
            waited = self._clock - self._waiting[0].since if self._waiting else 0.0
            watermark = min(self._trailing(MARKER_SECONDS + waited), self._signal_time - MARKER_SECONDS)
            if watermark >= self._watermark + 1:
                self._watermark = watermark
                yield Watermark(watermark)
            while self._progress[0][0] < self._clock - 2 * APART_SECONDS:
                self._progress.popleft()

    def _trailing(self, seconds: float) -> float:
        """How far the signal had come that long ago by the clock, which holds at any playing speed."""
        return next((reached for at, reached in reversed(self._progress) if at <= self._clock - seconds), 0.0)

    def _announce(self) -> None:
        if not self._ready and self._signal and (self._markers or not self._wanted.markers) and self._timeline:
            self._ready, self._told = True, None
            signal = self._signal
            log.info(
                "ready: %d channels at %g Hz from %r, %s",
                *(len(signal.channels), signal.rate, signal.name),
                f"markers from {self._markers.name!r}" if self._markers else "and no markers",
            )

    def _review(self) -> None:
        silence = None
        if self._signal is None:
            silence = f"waiting for {self._wanted.signal}"
        elif self._timeline is None:
            silence = f"the stream {self._signal.name!r} is there, but sends no data"
        note(self._findings, "eeg", Finding(f"No EEG is coming in: {silence}.", True) if silence else None)
        note(self._findings, "electrodes", None if silence else self._watch.electrodes)
        self._facts["eeg"] = self._signal and self._signal.name
        self._facts["electrodes"] = {} if silence else self._watch.quality
        problem = self._markers_problem
        if not problem and (misread := self._reader.problem):
            problem = f"{_sentence(misread)} Check eeg.layout and eeg.dialect; p300flow streams --listen can help."
        note(self._findings, "markers", Finding(problem, True) if problem and self._wanted.markers else None)

    def _tell(self, problem: str, detail: str = "", level: int = logging.WARNING) -> None:
        if problem != self._told:
            self._told = problem
            log.log(level, "%s%s", problem, detail)


def _sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."
