from collections import deque
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from p300flow.server.findings import Finding, note
from p300flow.server.frames import Description, Frame
from p300flow.server.node import Node, Positive
from p300flow.signal.montage import MICROVOLTS
from p300flow.trials.frames import Epoch

# A guess: the operator is told once more than half of this many epochs in a row are rejected.
RECENT_EPOCHS = 24


class Reject(Node):
    """Rejects an epoch in which any channel's range is too large, as MNE's `reject` does. It has no delay.

    The epoch goes on with the reason and no data, and `status` and the log count it under its largest channel.

    amplitude: the largest range from peak to peak that passes, in µV. If the unit is unknown, it is in the signal's.
    """

    inputs = {"in": "epochs"}
    outputs = {"out": "epochs"}

    amplitude: Positive = 100.0

    def __post_init__(self) -> None:
        self._were_rejected: deque[bool] = deque(maxlen=RECENT_EPOCHS)

    def process(self, frame: Frame, port: str) -> Iterator[Frame]:
        if isinstance(frame, Description):
            self._channels, self._limit = frame.channels, self.amplitude / MICROVOLTS.get(frame.unit or "", 1.0)
        elif isinstance(frame, Epoch) and frame.data is not None:
            ranges = np.ptp(frame.data, axis=0)
            largest = self._channels[int(ranges.argmax())]
            self._were_rejected.append(not ranges.max() <= self._limit)
            if self._were_rejected[-1]:
                problem = f"its range at {largest} is over {self.amplitude:g}"
                self.counts[f"epochs rejected ({problem})"] += 1
                frame = replace(frame, data=None, problem=problem)
            finding = Finding(f"Most epochs are rejected for their size: check {largest}, and the limit.")
            note(self.findings, "rejection", finding if 2 * sum(self._were_rejected) > RECENT_EPOCHS else None)
        yield frame
