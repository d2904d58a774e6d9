import logging
import math
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from p300flow.server.frames import Chunk, Description, Frame, Gap, Repair, split_chunk
from p300flow.signal.alignment import Times
from p300flow.signal.montage import MICROVOLTS, channel_key
from p300flow.signal.two_signals import TwoSignals

log = logging.getLogger(__name__)

# While `a` is stalled, `b` goes on in chunks this long.
BLOCK_SECONDS = 1 / 16
# A restart goes back a few seconds at most, which hold fewer stalls than this.
MOST_STALLS = 16


class Merge(TwoSignals):
    """Gives one signal with the channels of `a` and then those of `b`, at the rate of `a`.

    The two are aligned by their LSL times, or from their beginnings if either has none. If one stalls, its channels
    are NaN and the other goes on. A channel of `b` whose name is taken gets ` (b)` added. It is in the unit of `a`
    if both have one, and otherwise in none. It shifts nothing in time.
    Its delay is a wait for the later signal, and for 10 samples of the slower rate unless their samples coincide.
    """

    inputs = {"a": "signal", "b": "signal"}
    ordered_by = "a"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._a_channels: tuple[str, ...] = ()
        self._b_channels: tuple[str, ...] = ()
        self._unit: str | None = None
        self._has_told = False
        # The number of the next sample that is to go out, once one has.
        self._position: int | None = None

    def open(self) -> None:
        # Whether `a` counted as stalled was a race, so a restarted node must be told. Its checkpoint may be older.
        self._stalls = _Stalls(self.recall("stalls") or [])

    def can_describe(self, stream: Description) -> bool:
        is_new = self._first.stream is None or stream.segment != self._first.stream.segment
        return self._second.describes(1 if self._is_live else self._first.number + is_new)

    def follow(self, frame: Frame) -> Frame:
        if isinstance(frame, Description):
            return self._describe(frame)
        if isinstance(frame, Repair):
            share = len(self._a_channels) / max(1, len(self._a_channels + self._b_channels))
            return replace(frame, share=frame.share * share)
        # The segment lasts for as long as `b` goes on.
        return replace(frame, final=False) if isinstance(frame, Gap) and self._is_live else frame

    def combine(self, chunk: Chunk, times: Times) -> Iterator[Frame]:
        self._note_loss("a", is_lost=False)
        if self._second.stretches and not ((self._first.clock and self._second.segment.clock) or self._has_told):
            self._has_told = True
            log.warning("a signal has no LSL times, so the two are taken to have begun at the same moment")
        if (n_late := min(len(chunk.data), (self._position or 0) - chunk.start)) > 0:
            self.counts["samples of a that came too late"] += n_late
            chunk = Chunk(chunk.start + n_late, chunk.data[n_late:])
        if len(chunk.data):
            yield from self._with_b(chunk)

    def advance(self) -> Iterator[Frame]:
        self._drop_backlog()
        while True:
            if self._was_stalled_here() or self._is_stalled():
                if (start := self._next_block()) is None:
                    return
                yield from self._b_alone(start)
            elif self._waiting and self._is_due(*self._waiting[0]):
                yield from self._answer(self._waiting.popleft()[1])
            else:
                return

    def _describe(self, a: Description) -> Description:
        b = self._second.segment.stream or Description(a.rate, (), a.unit)
        self._a_channels, self._b_channels, self._position = a.channels, b.channels, None
        is_one_unit = not b.channels or a.unit == b.unit or (a.unit in MICROVOLTS and b.unit in MICROVOLTS)
        self._unit = a.unit if is_one_unit else b.unit
        taken = set(map(channel_key, a.channels))
        names = tuple(f"{name} (b)" if channel_key(name) in taken else name for name in b.channels)
        return replace(a, channels=a.channels + names, unit=a.unit if is_one_unit else None)

    def _with_b(self, chunk: Chunk) -> Iterator[Chunk]:
        self._position = chunk.start + len(chunk.data)
        b = self._second.values_at(self._first.times(chunk.start, len(chunk.data)), self._b_channels, self._unit)
        return split_chunk(chunk.start, np.hstack((chunk.data, b)))

    def _drop_backlog(self) -> None:
        """Nothing can go out until `b` has said which channels it has."""
        while self._is_live and not self._second.describes(1):
            chunks = ((since, frame) for since, frame in self._waiting if isinstance(frame, Chunk))
            if (oldest := next(chunks, None)) is None or self._now < oldest[0] + self._most_seconds():
                return
            self._waiting = type(self._waiting)(entry for entry in self._waiting if entry[1] is not oldest[1])
            self.counts["samples of a from before b began"] += len(oldest[1].data)

    def _is_stalled(self) -> bool:
        is_silent = not self._first.is_open or self._now > self._first_heard_at + self.wait
        has_begun = self._position is not None and not self._has_ended
        return self._is_live and has_begun and is_silent and not self._waiting

    def _was_stalled_here(self) -> bool:
        return self._is_live and self._stalls.hold(self._first.number, self._position)

    def _block_length(self) -> int:
        assert self._first.stream is not None
        return math.ceil(BLOCK_SECONDS * self._first.stream.rate)

    def _next_block(self) -> int | None:
        """Where the next block of `b` alone begins, once `b` has got that far. Times without either are left out."""
        assert self._position is not None
        start, length = self._position, self._block_length()
        is_covered = self._second.covers(times := self._first.times(start, length))
        skipped = self._second.first_row_from(times)
        if is_covered and length < skipped < math.inf:
            start += math.ceil(skipped)
            is_covered = self._second.covers(times := self._first.times(start, length))
        has_b = bool(self._second.stretches) and self._second.stretches[-1].reaches(times) and skipped < math.inf
        if self._was_stalled_here() and not has_b and self._waiting and self._is_overdue(self._waiting[0][0]):
            return start
        return start if is_covered and has_b else None

    def _b_alone(self, start: int) -> Iterator[Chunk]:
        assert self._position is not None
        length = self._block_length()
        if self._stalls.add(self._first.number, self._position, start + length):
            self.remember("stalls", self._stalls.spans)
        self._note_loss("a", is_lost=True)
        return self._with_b(Chunk(start, np.full((length, len(self._a_channels)), np.nan)))


class _Stalls:
    """The samples that went out without `a`, as (segment, start, stop). Not plain data, so in no checkpoint."""

    def __init__(self, spans: list[tuple[int, int, int]]) -> None:
        self.spans = spans

    def hold(self, segment: int, position: int | None) -> bool:
        spans = (range(start, stop) for own, start, stop in self.spans if own == segment)
        return position is not None and any(position in span for span in spans)

    def add(self, segment: int, start: int, stop: int) -> bool:
        """Whether that is news."""
        if self.hold(segment, start):
            return False
        if self.spans and (self.spans[-1][0], self.spans[-1][2]) == (segment, start):
            start = self.spans.pop()[1]
        self.spans = [*self.spans[1 - MOST_STALLS :], (segment, start, stop)]
        return True
