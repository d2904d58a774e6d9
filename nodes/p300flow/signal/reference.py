from collections.abc import Iterator
from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec.structs import replace

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.missing_samples import hold_last_good
from p300flow.server.errors import InputError
from p300flow.server.frames import Chunk, Description, Excerpt, Frame
from p300flow.server.node import Node
from p300flow.signal.montage import find_channels, is_eeg


class Reference(Node):
    """Subtracts a new reference from each EEG channel, as MNE's `set_eeg_reference` does.

    A channel that is not EEG, going by its name, is left as it is. A lost sample stays NaN, and spoils no other
    channel: in the reference, its channel's last good value stands in for it.

    to: `average` for the mean of all EEG channels, or the channels whose mean is the reference.
    """

    inputs = {"in": "signal|epochs"}
    outputs = {"out": "signal|epochs"}

    to: Literal["average"] | Annotated[list[str], msgspec.Meta(min_length=1)] = "average"

    def process(self, frame: Frame, port: str) -> Iterator[Frame]:
        if isinstance(frame, Description):
            self._is_eeg = np.array([is_eeg(name) for name in frame.channels])
            named = None if self.to == "average" else find_channels(self.to, frame.channels)
            self._columns = np.flatnonzero(self._is_eeg).tolist() if named is None else named
            if not self._columns:
                raise InputError("no channel's name is that of EEG, so there is no average")
            self._last_good: Array = np.full(len(self._columns), np.nan)
        elif isinstance(frame, Chunk | Excerpt) and frame.data is not None and len(frame.data):
            held, _ = hold_last_good(frame.data[:, self._columns], self._last_good)
            self._last_good, is_known = held[-1], np.isfinite(held)
            with np.errstate(invalid="ignore"):
                mean = np.where(is_known, held, 0.0).sum(axis=1, keepdims=True) / is_known.sum(axis=1, keepdims=True)
            frame = replace(frame, data=frame.data - np.where(self._is_eeg, mean, 0.0))
        yield frame
