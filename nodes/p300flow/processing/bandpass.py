from collections.abc import Iterator
from typing import Annotated

import msgspec

from p300flow.algorithms.filtering import butterworth_bandpass
from p300flow.core.errors import InputError
from p300flow.core.frames import Chunk, Description, Frame
from p300flow.core.node import Node, Positive
from p300flow.processing.continuous import ContinuousFilter


class Bandpass(Node):
    """A causal Butterworth band pass. It does not ring on an offset, and fills in NaN samples.

    low: the lower edge in Hz.
    high: the upper edge in Hz.
    order: the order of the low-pass prototype; the filter has twice as many poles.
    """

    low: Positive = 1.0
    high: Positive = 20.0
    order: Annotated[int, msgspec.Meta(ge=1, le=12)] = 4

    def __post_init__(self) -> None:
        if self.low >= self.high:
            raise InputError(f"low ({self.low:g} Hz) must be below high ({self.high:g} Hz)")

    def process(self, frame: Frame, port: str) -> Iterator[Frame]:
        if isinstance(frame, Chunk):
            yield from self._filter.apply(frame)
            return
        if isinstance(frame, Description):
            if self.high >= frame.rate / 2:
                raise InputError(f"high ({self.high:g} Hz) must be below half the rate of {frame.rate:g} Hz")
            design = butterworth_bandpass(self.low, self.high, self.order, frame.rate)
            self._filter: ContinuousFilter = ContinuousFilter(design, frame.rate)
        yield frame
