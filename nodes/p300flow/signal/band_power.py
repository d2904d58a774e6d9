import math
from collections.abc import Iterator
from typing import Annotated

import msgspec
import numpy as np
from msgspec.structs import replace

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.spectra import band_bins, band_powers
from p300flow.server.errors import InputError
from p300flow.server.frames import Chunk, Description, Frame, Repair, split_chunk
from p300flow.server.node import Node, Positive

Hertz = Annotated[float, msgspec.Meta(ge=0, le=1e7)]


class BandPower(Node):
    """Gives the power in bands as a slow signal, with channels such as `Oz alpha`. A sine of 20 µV gives 200 µV².

    Each sample is of the window that ends at its time, so its delay is half a window. The first comes once a window is
    full. A window in which a channel is mostly lost gives NaN.

    bands: each band's name, with its lower and upper edge in Hz.
    window: the seconds of signal that each value rests on. Frequencies are told apart to about 2 / `window` Hz.
    step: the seconds from one value to the next.
    """

    bands: Annotated[dict[str, tuple[Hertz, Hertz]], msgspec.Meta(min_length=1)]
    window: Annotated[float, msgspec.Meta(gt=0, le=600)] = 2.0
    step: Positive = 0.5

    def __post_init__(self) -> None:
        for name, (low, high) in self.bands.items():
            if low >= high:
                raise InputError(f"the band {name!r} must go from a lower to a higher edge, not {low:g} to {high:g} Hz")
        # The samples from number `_start` to `_stop`, and the number of the next output.
        self._held: list[Array] = []
        self._start = self._next = 0
        self._stop: int | None = None
        # The samples, as (start, stop), in which an earlier filter has filled in every channel.
        self._filled: list[tuple[int, int]] = []

    def process(self, frame: Frame, port: str) -> Iterator[Frame]:
        if isinstance(frame, Chunk):
            yield from self._add(frame) if len(frame.data) else ()
            return
        if isinstance(frame, Description):
            frame = self._describe(frame)
        elif isinstance(frame, Repair) and frame.share == 1:
            self._filled.append((round(frame.onset * self._rate), round((frame.onset + frame.duration) * self._rate)))
        yield frame

    def _describe(self, stream: Description) -> Description:
        self._rate: float = stream.rate
        self._length = max(2, round(self.window * stream.rate))
        self._bins = band_bins(np.array(list(self.bands.values())), self._length, stream.rate)
        self._stop, self._filled = None, []
        if self.step * stream.rate < 1:
            raise InputError(f"step ({self.step:g} s) is shorter than a sample at {stream.rate:g} Hz")
        for (name, (_, high)), bins in zip(self.bands.items(), self._bins, strict=True):
            if high > stream.rate / 2:
                raise InputError(f"the band {name!r} goes to {high:g} Hz, above half the rate of {stream.rate:g} Hz")
            if not bins.any():
                raise InputError(f"the band {name!r} is too narrow for a window of {self.window:g} s; make that longer")
        channels = tuple(f"{channel} {band}" for channel in stream.channels for band in self.bands)
        return replace(stream, rate=1 / self.step, channels=channels, unit=stream.unit and f"{stream.unit}^2")

    def _end_of(self, output: int) -> int:
        """The number of the first sample after an output's window."""
        return round(output * self.step * self._rate)

    def _add(self, chunk: Chunk) -> Iterator[Chunk]:
        if chunk.start != self._stop:
            self._held, self._start = [], chunk.start
            self._next = math.floor((chunk.start + self._length) / self._rate / self.step)
            self._next += self._end_of(self._next) < chunk.start + self._length
        self._held.append(chunk.data)
        self._stop = chunk.start + len(chunk.data)
        if self._end_of(first := self._next) > self._stop:
            return
        held, powers = np.concatenate(self._held, dtype=np.float64), []
        for start, stop in self._filled:
            held[max(0, start - self._start) : max(0, stop - self._start)] = np.nan
        while (end := self._end_of(self._next)) <= self._stop:
            powers.append(band_powers(held[end - self._length - self._start : end - self._start], self._bins).ravel())
            self._next += 1
        keep = min(end - self._length, self._stop)
        self._held, self._start = [held[keep - self._start :]], keep
        self._filled = [(start, stop) for start, stop in self._filled if stop > self._stop]
        yield from split_chunk(first, np.array(powers))
