"""Keeps a filter sound on a stream that has gaps and missing samples."""

from collections.abc import Iterable, Iterator

import msgspec
import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.filtering import Filter
from p300flow.algorithms.missing_samples import LARGEST_VALUE, constant_runs, hold_last_good
from p300flow.server.frames import Chunk, Repair, split_chunk


class ContinuousFilter(msgspec.Struct):
    filter: Filter
    rate: float
    expected: int | None = None
    last_good: Array = msgspec.field(default_factory=lambda: np.zeros(0))
    # Each channel's first good value, or NaN until it has had one.
    first_good: Array | None = None

    def apply(self, chunk: Chunk) -> Iterator[Chunk | Repair]:
        """The filtered chunk, after a note of each stretch that had to be filled in."""
        data = chunk.data
        if not len(data):
            return
        if chunk.start != self.expected:
            self.filter.reset()
            self.last_good, self.first_good = np.full(data.shape[1], np.nan), None
        self.expected = chunk.start + len(data)
        if self.first_good is None and (data.dtype.kind != "f" or np.vdot(data, data) < LARGEST_VALUE**2):
            self.last_good = data[-1]
            yield Chunk(chunk.start, self.filter.apply(data))
            return
        data, shares, offsets = self._fill(data)
        for start, stop in constant_runs(shares):
            yield Repair((chunk.start + start) / self.rate, (stop - start) / self.rate, shares[start])
        yield Chunk(chunk.start, self.filter.apply(data) + offsets * self.filter.passes_offset)

    def _fill(self, data: Array) -> tuple[Array, Array, Array | float]:
        """The filled samples, the share of channels that is filled at each time, and what was taken off each sample.

        A channel that starts out missing reads as 0, and the filter gets it later without a step.
        """
        filled, shares = hold_last_good(data, self.last_good)
        if self.filter.origin is None and np.isnan(filled[0]).any():
            self.first_good = np.where(np.isnan(filled[0]), np.nan, 0.0)
        self.last_good = filled[-1]
        if self.first_good is None:
            return filled, shares, 0.0
        firsts = filled[np.isfinite(filled).argmax(axis=0), np.arange(filled.shape[1])]
        self.first_good = np.where(np.isnan(self.first_good), firsts, self.first_good)
        return np.nan_to_num(filled - self.first_good), shares, np.where(np.isnan(filled), 0.0, self.first_good)


class BackwardFilter(msgspec.Struct):
    """Filters backwards in blocks, each started so far ahead that it is as if from the recording's end."""

    filter: Filter
    start: int = 0
    stop: int = 0
    parts: list[Array] = []

    def apply(self, frames: Iterable[Chunk | Repair]) -> Iterator[Chunk | Repair]:
        for frame in frames:
            if not isinstance(frame, Chunk):
                yield frame
                continue
            if frame.start != self.stop:
                yield from self.flush()
                self.start = frame.start
            self.parts.append(frame.data)
            self.stop = frame.start + len(frame.data)
            while self.stop - self.start >= 2 * self.filter.memory:
                yield from self._emit(self.filter.memory)

    def flush(self) -> Iterator[Chunk]:
        if self.stop > self.start:
            yield from self._emit(self.stop - self.start)

    def _emit(self, n_times: int) -> Iterator[Chunk]:
        held = np.concatenate(self.parts)
        self.filter.reset()
        filtered = self.filter.apply(held[: 2 * self.filter.memory][::-1])[::-1]
        yield from split_chunk(self.start, filtered[:n_times])
        self.parts, self.start = [held[n_times:]], self.start + n_times
