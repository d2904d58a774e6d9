from collections.abc import Iterator

from msgspec.structs import replace

from p300flow.server.errors import InputError
from p300flow.server.frames import Description, Frame
from p300flow.server.node import Node, Positive
from p300flow.trials.frames import Epoch


class Baseline(Node):
    """Subtracts from each channel of an epoch its mean over the epoch's beginning. It has no delay.

    duration: the seconds to take the mean over. For the time before the stimulus, give the epocher as much as a
        negative `offset`.
    """

    inputs = {"in": "epochs"}
    outputs = {"out": "epochs"}

    duration: Positive = 0.1

    def process(self, frame: Frame, port: str) -> Iterator[Frame]:
        if isinstance(frame, Description):
            self._n_times = max(1, round(self.duration * frame.rate))
        elif isinstance(frame, Epoch) and frame.data is not None:
            if self._n_times > len(frame.data):
                raise InputError(f"duration ({self.duration:g} s) is longer than an epoch")
            frame = replace(frame, data=frame.data - frame.data[: self._n_times].mean(axis=0))
        yield frame
