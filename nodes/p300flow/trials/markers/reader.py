"""Markers to events, with every trial checked against its layout."""

from collections import Counter
from collections.abc import Iterable, Iterator

from p300flow.server.frames import Frame
from p300flow.trials.frames import Flash, TrialEnd, TrialStart
from p300flow.trials.layout import Layout
from p300flow.trials.markers.dialect import Dialect
from p300flow.trials.markers.fit import misfit, quoted
from p300flow.trials.markers.lookup import read_marker
from p300flow.trials.reasons import MISFITS, Reason

# Only so many of a trial's flashes are checked.
MOST_FLASHES = 20_000
# Markers that look like a trial: this many without a flash, of which this many values keep coming.
DEAF_MARKERS, DEAF_VALUES = 36, 6


class CheckedReader:
    """A dialect's reader, as sources use it. A trial that does not fit ends with that as its problem."""

    def __init__(self, reader: Dialect) -> None:
        self._reader = reader
        self._layout: Layout | None = None
        self._flashes: list[Flash] = []
        self._since_a_flash: Counter[str] = Counter()
        # Why the markers cannot be spelled from, until a trial fits again.
        self.problem: str | None = None

    def read(self, marker: str, onset: float) -> Iterator[Frame]:
        if len(self._since_a_flash) < DEAF_MARKERS**2:
            self._since_a_flash[marker] += 1
        yield from self._check(read_marker(self._reader, marker, onset))
        if self._since_a_flash.total() == DEAF_MARKERS and not self._reader.is_skipping:
            recurring = [value for value, count in self._since_a_flash.items() if count > 1]
            if len(recurring) >= DEAF_VALUES:
                self.problem = f"markers such as {quoted(recurring)} keep coming, and none of them is read as a flash"

    def tick(self, now: float) -> Iterator[Frame]:
        return self._check(self._reader.tick(now))

    def abort(self, onset: float, problem: Reason) -> Iterator[Frame]:
        return self._check(self._reader.abort(onset, problem))

    def _check(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        for frame in frames:
            if isinstance(frame, TrialStart):
                self._layout, self._flashes = frame.layout, []
                self._reader.unknown.clear()
            elif isinstance(frame, Flash):
                self._since_a_flash.clear()
                self._flashes += [frame] * (len(self._flashes) < MOST_FLASHES)
            elif isinstance(frame, TrialEnd):
                frame = self._judge(frame)
            yield frame

    def _judge(self, end: TrialEnd) -> TrialEnd:
        assert self._layout is not None
        # A trial that was broken off has a reason already, and too few of its markers to be judged by.
        if end.problem and end.kind not in (*MISFITS, "too_few"):
            return end
        reader = self._reader
        problem = misfit(
            self._layout,
            self._flashes,
            reader.unknown,
            is_framed=reader.frames_trials(),
            flashes_everything=not reader.carries_layout,
        )
        if problem is None and end.kind in MISFITS:
            problem = end.reason()
        if problem or not end.problem:
            # Where markers frame the trial, a pause is the operator's doing, and the next trial will be sound.
            is_paused = problem and problem.kind == "pause" and reader.frames_trials()
            self.problem = problem.sentence if problem and not is_paused else None
        return TrialEnd.of(end.onset, problem, end.target) if problem else end


def why_nothing_fits(reader: Dialect, markers: Iterable[tuple[float, str]]) -> str | None:
    """None if the markers flash, and their trials do not all misfit. The first and the last may have been cut."""
    checked = CheckedReader(reader)
    frames = [frame for onset, marker in markers for frame in checked.read(marker, onset)]
    ends = [frame for frame in frames if isinstance(frame, TrialEnd)]
    if not any(isinstance(frame, Flash) for frame in frames):
        return "none of its markers is a flash in a trial"
    return ends[-1].problem if ends and all(end.kind in MISFITS for end in ends) else None
