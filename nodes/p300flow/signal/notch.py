from collections.abc import Iterator

from p300flow.algorithms.filtering import notch
from p300flow.server.errors import InputError
from p300flow.server.frames import Chunk, Description, Frame
from p300flow.server.node import Node, Positive
from p300flow.signal.continuous import ContinuousFilter


class Notch(Node):
    """Takes out one frequency, as SciPy's `iirnotch` does. It does not ring on an offset, and fills in NaN samples.

    Its delay is under a millisecond, except near that frequency.

    frequency: in Hz. The mains are at 50 or 60.
    quality: the frequency over the width of the notch.
    """

    frequency: Positive = 50.0
    quality: Positive = 30.0

    def __post_init__(self) -> None:
        if self.quality <= 1:
            raise InputError(f"quality cannot be {self.quality:g}. It must be above 1")

    def process(self, frame: Frame, port: str) -> Iterator[Frame]:
        if isinstance(frame, Chunk):
            yield from self._filter.apply(frame)
            return
        if isinstance(frame, Description):
            if self.frequency >= frame.rate / 2:
                raise InputError(f"frequency ({self.frequency:g} Hz) must be below half the rate of {frame.rate:g} Hz")
            self._filter: ContinuousFilter = ContinuousFilter(
                notch(self.frequency, self.quality, frame.rate), frame.rate
            )
        yield frame
