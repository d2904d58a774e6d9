import logging
from collections.abc import Iterator
from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec.structs import replace

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.missing_samples import hold_last_good, samples_at_rest
from p300flow.server.errors import InputError
from p300flow.server.findings import Finding, note
from p300flow.server.frames import Chunk, Description, Excerpt, Frame
from p300flow.server.node import Node
from p300flow.signal.montage import find_channels, is_eeg, some_names

log = logging.getLogger(__name__)

# A guess: no electrode on a head keeps one value for this long.
FLAT_SECONDS = 0.5


class Reference(Node):
    """Subtracts a new reference from each EEG channel, as MNE's `set_eeg_reference` does. It has no delay.

    A channel that is not EEG, going by its name, is left as it is. A lost sample stays NaN, and spoils no other
    channel: in the reference, its channel's last good value stands in for it. With a model, an electrode that is
    absent or flat is left out of the reference and stays flat, so that a standardiser can rebuild it.

    to: `average` for the mean of all EEG channels, or the channels whose mean is the reference.
    """

    inputs = {"in": "signal|epochs"}
    outputs = {"out": "signal|epochs"}

    to: Literal["average"] | Annotated[list[str], msgspec.Meta(min_length=1)] = "average"

    def __post_init__(self) -> None:
        self._last_good: Array = np.zeros(0)

    def named_channels(self) -> list[str]:
        return [] if self.to == "average" else self.to

    def process(self, frame: Frame, port: str) -> Iterator[Frame]:
        if isinstance(frame, Description):
            self._describe(frame)
        elif isinstance(frame, Chunk | Excerpt) and frame.data is not None and len(frame.data):
            held, _ = hold_last_good(frame.data, self._last_good)
            is_absent = self._absent(held, is_chunk=isinstance(frame, Chunk))
            self._last_good, counts = held[-1], (np.isfinite(held) & ~is_absent)[:, self._columns]
            total = np.where(counts, held[:, self._columns], 0.0).sum(axis=1, keepdims=True)
            with np.errstate(invalid="ignore"):
                mean = total / counts.sum(axis=1, keepdims=True)
            # With all of its electrodes absent, the amplifier's own reference is the best that is left.
            mean[is_absent[:, self._columns].all(axis=1)] = 0.0
            frame = replace(frame, data=frame.data - np.where(self._is_eeg & ~is_absent, mean, 0.0))
            self._tell([self._stream.channels[column] for column in self._columns if is_absent[-1, column]])
        yield frame

    def _describe(self, stream: Description) -> None:
        self._stream, self._is_eeg = replace(stream, fitted={}), np.array([is_eeg(name) for name in stream.channels])
        named = None if self.to == "average" else find_channels(self.to, stream.channels)
        self._columns = np.flatnonzero(self._is_eeg).tolist() if named is None else named
        if not self._columns:
            raise InputError("no channel's name is that of EEG, so there is no average")
        self._last_good = np.full(len(stream.channels), np.nan)
        self._n_at_rest: Array | None = None

    def _absent(self, data: Array, *, is_chunk: bool) -> Array:
        """For each sample, whether its electrode counts as absent. Without a model, a flat one may be the reference."""
        if not self._stream.flat_means_absent:
            return np.zeros(data.shape, dtype=bool)
        if not is_chunk:
            return np.broadcast_to(np.ptp(data, axis=0) == 0, data.shape)
        least = FLAT_SECONDS * self._stream.rate
        if self._n_at_rest is None:
            # An electrode that the signal lacks is 0 from its first sample on.
            self._n_at_rest, self._last_good = np.where(data[0] == 0, least, 0.0), data[0]
        counts = samples_at_rest(data, self._last_good, self._n_at_rest)
        self._n_at_rest = counts[-1]
        return counts >= least

    def _tell(self, absent: list[str]) -> None:
        finding = None
        # If all are flat, it is the amplifier, of which others tell.
        if absent and (len(absent) < len(self._columns) or self.to != "average"):
            finding = Finding(f"The reference does without {some_names(absent, 4)}, since that is absent or flat.")
            if not self.counts["frames referenced without an electrode"]:
                log.warning("%s", finding.problem)
            self.counts["frames referenced without an electrode"] += 1
        note(self.findings, "reference", finding)
