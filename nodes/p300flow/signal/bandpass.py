from collections.abc import Iterator
from typing import Annotated

import msgspec

from p300flow.algorithms.filtering import butterworth_bandpass
from p300flow.server.errors import InputError
from p300flow.server.frames import Chunk, Description, End, Frame, Gap
from p300flow.server.node import Node, Positive
from p300flow.signal.continuous import BackwardFilter, ContinuousFilter


class Bandpass(Node):
    """A Butterworth band pass, causal by default. It does not ring on an offset, and fills in NaN samples.

    low: the lower edge in Hz.
    high: the upper edge in Hz.
    order: the order of the low-pass prototype; the filter has twice as many poles.
    zero_phase: filters forwards and then backwards, as the papers do. For recordings only.
    """

    low: Positive = 1.0
    high: Positive = 20.0
    order: Annotated[int, msgspec.Meta(ge=1, le=12)] = 4
    zero_phase: bool = False

    def __post_init__(self) -> None:
        if self.low >= self.high:
            raise InputError(f"low ({self.low:g} Hz) must be below high ({self.high:g} Hz)")
        self._backward: BackwardFilter | None = None

    def why_not_live(self) -> str | None:
        return (
            "zero_phase filters backwards, so it needs many seconds of signal that have not happened yet"
            if self.zero_phase
            else None
        )

    def process(self, frame: Frame, port: str) -> Iterator[Frame]:
        if isinstance(frame, Chunk):
            forward = self._filter.apply(frame)
            yield from self._backward.apply(forward) if self._backward else forward
            return
        if self._backward and isinstance(frame, Description | Gap | End):
            yield from self._backward.flush()
        if isinstance(frame, Description):
            if self.high >= frame.rate / 2:
                raise InputError(f"high ({self.high:g} Hz) must be below half the rate of {frame.rate:g} Hz")
            design = (self.low, self.high, self.order, frame.rate)
            self._filter: ContinuousFilter = ContinuousFilter(butterworth_bandpass(*design), frame.rate)
            self._backward = BackwardFilter(butterworth_bandpass(*design)) if self.zero_phase else None
        yield frame
