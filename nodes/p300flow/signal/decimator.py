from collections.abc import Iterator
from typing import Annotated, Literal

import msgspec
from msgspec.structs import replace

from p300flow.algorithms.filtering import anti_alias, moving_mean
from p300flow.server.errors import InputError
from p300flow.server.frames import Chunk, Description, Excerpt, Frame
from p300flow.server.node import Node, Positive
from p300flow.signal.continuous import ContinuousFilter


class Decimator(Node):
    """Lowers the rate by a whole factor. `resample` meets any rate exactly.

    With its filter, slow waves are delayed by under 2 samples of the new rate.

    rate: the rate wished for in Hz, met by the nearest whole factor.
    factor: the factor itself, instead.
    smoothing: `filter` takes 60 dB off all that would alias. `mean` (as in OpenViBE) and `none` do not.
    """

    inputs = {"in": "signal|epochs"}
    outputs = {"out": "signal|epochs"}

    rate: Positive | None = None
    factor: Annotated[int, msgspec.Meta(ge=1, le=1000)] | None = None
    smoothing: Literal["filter", "mean", "none"] = "filter"

    def __post_init__(self) -> None:
        if (self.rate is None) == (self.factor is None):
            raise InputError("it needs either 'rate' or 'factor'")
        self._factor = 1
        # Which sample of each group is kept: a mean is whole only at the last.
        self._phase = 0

    def process(self, frame: Frame, port: str) -> Iterator[Frame]:
        if isinstance(frame, Description):
            self._factor = self.factor or decimation_factor(frame.rate, self.rate or 1)
            if self._factor > 1:
                self._phase = self._factor - 1 if self.smoothing == "mean" else 0
                smoother = anti_alias(self._factor) if self.smoothing == "filter" else moving_mean(self._phase + 1)
                self._filter = ContinuousFilter(smoother, frame.rate)
            yield replace(frame, rate=frame.rate / self._factor)
        elif self._factor > 1 and isinstance(frame, Chunk):
            for filtered in (frame,) if self.smoothing == "none" else self._filter.apply(frame):
                if not isinstance(filtered, Chunk):
                    yield filtered
                # Groups start at the sample numbers that the factor divides, wherever chunks begin.
                elif (skipped := (self._phase - filtered.start) % self._factor) < len(filtered.data):
                    yield Chunk((filtered.start + skipped) // self._factor, filtered.data[skipped :: self._factor])
        elif self._factor > 1 and isinstance(frame, Excerpt) and frame.data is not None:
            self._filter.filter.reset()
            yield replace(frame, data=self._filter.filter.apply(frame.data)[self._phase :: self._factor])
        else:
            yield frame


def decimation_factor(rate: float, wished: float) -> int:
    # Rounded first, so that 100 Hz and 99.999 Hz fall on the same side of a half.
    return max(1, int(round(rate / wished, 2) + 0.5))
