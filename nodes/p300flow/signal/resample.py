from collections.abc import Iterator
from typing import Annotated

import msgspec
import numpy as np
from msgspec.structs import replace

from p300flow.algorithms.resampling import Resampler, interpolate
from p300flow.server.errors import InputError
from p300flow.server.frames import Chunk, Description, End, Excerpt, Frame, Gap, split_chunk
from p300flow.server.node import Node

# Beyond these, a chunk's output or the signal that is held would take hundreds of megabytes.
MOST_TIMES_FASTER, MOST_TIMES_SLOWER = 1000, 10_000


class Resample(Node):
    """Gives a signal exactly another rate, with the filter of SciPy's `resample_poly`. Lost samples stay NaN.

    It shifts nothing in time. Its delay is a wait of 10 samples of the slower rate, which is 0.1 s at 100 Hz.

    rate: the new rate in Hz.
    """

    inputs = {"in": "signal|epochs"}
    outputs = {"out": "signal|epochs"}

    rate: Annotated[float, msgspec.Meta(gt=0, le=1e6)]

    def __post_init__(self) -> None:
        self._resampler = Resampler(1.0)

    def process(self, frame: Frame, port: str) -> Iterator[Frame]:
        resampler = self._resampler
        if isinstance(frame, Chunk) and resampler.step != 1:
            if frame.start != resampler.stop and len(frame.data):
                yield from self._rest()
            yield from split_chunk(*resampler.apply(frame.start, frame.data))
            return
        if isinstance(frame, Description | Gap | End):
            yield from self._rest()
        if isinstance(frame, Description):
            if not 1 / MOST_TIMES_FASTER <= (step := frame.rate / self.rate) <= MOST_TIMES_SLOWER:
                raise InputError(f"{frame.rate:g} Hz is too far from {self.rate:g} Hz for one step; use two")
            self._resampler, frame = Resampler(step), replace(frame, rate=self.rate)
        elif isinstance(frame, Excerpt) and frame.data is not None and resampler.step != 1:
            positions = np.arange(max(1, round(len(frame.data) / resampler.step))) * resampler.step
            frame = replace(frame, data=interpolate(frame.data, positions, resampler.step))
        yield frame

    def _rest(self) -> Iterator[Chunk]:
        return split_chunk(*self._resampler.flush())
