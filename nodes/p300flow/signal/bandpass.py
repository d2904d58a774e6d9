from collections.abc import Iterator
from typing import Annotated

import msgspec

from p300flow.algorithms.filtering import butterworth
from p300flow.server.errors import InputError
from p300flow.server.frames import Chunk, Description, End, Frame, Gap
from p300flow.server.node import Node, Positive
from p300flow.signal.continuous import BackwardFilter, ContinuousFilter


class Bandpass(Node):
    """A Butterworth band pass, causal by default. It does not ring on an offset, and fills in NaN samples.

    Its delay is that of any causal filter, and depends on the frequency. With the defaults it is 28 ms at 10 Hz.

    low: the lower edge in Hz. With null it is a low pass.
    high: the upper edge in Hz. With null it is a high pass.
    order: the number of poles for each edge.
    zero_phase: filters forwards and then backwards, as the papers do. For recordings only.
    """

    low: Positive | None = 1.0
    high: Positive | None = 20.0
    order: Annotated[int, msgspec.Meta(ge=1, le=12)] = 4
    zero_phase: bool = False

    def __post_init__(self) -> None:
        if self.low is None and self.high is None:
            raise InputError("low and high cannot both be null, since it would filter nothing")
        if self.low and self.high and self.low >= self.high:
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
            for name, edge in (("high", self.high), ("low", self.low)):
                if edge and edge >= frame.rate / 2:
                    raise InputError(f"{name} ({edge:g} Hz) must be below half the rate of {frame.rate:g} Hz")
            design = (self.low, self.high, self.order, frame.rate)
            self._filter: ContinuousFilter = ContinuousFilter(butterworth(*design), frame.rate)
            self._backward = BackwardFilter(butterworth(*design)) if self.zero_phase else None
        yield frame
