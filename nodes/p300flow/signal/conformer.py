"""Gives a stream the channels, rate and unit that a model was trained on."""

import logging
import re
from collections.abc import Sequence

import msgspec
import numpy as np
from msgspec.structs import replace

from p300flow.algorithms.resampling import Resampler
from p300flow.server.errors import InputError
from p300flow.server.findings import Finding
from p300flow.server.frames import Chunk, Description, Frame
from p300flow.signal.montage import MICROVOLTS, Montage, are_in_the_same_places, locate_channels, some_names

log = logging.getLogger(__name__)

# A guess: drivers report a nominal rate with a little error of their own.
RATE_TOLERANCE = 1e-3
# Hz. Below this the response itself is cut off.
LEAST_RATE = 32.0


class Conformer(msgspec.Struct):
    """An absent electrode reads as flat, which a standardiser can rebuild. Too little signal is refused."""

    montage: Montage
    # Where the stream has each of the montage's channels, unless it has just those. The absent ones get any column.
    columns: list[int] | None = None
    absent: list[int] = []
    gain: float = 1.0
    resampler: Resampler | None = None
    finding: Finding | None = None

    def conform(self, frame: Frame) -> Frame:
        if not isinstance(frame, Chunk):
            return self._describe(frame) if isinstance(frame, Description) else frame
        if self.columns is not None or self.gain != 1:
            data = frame.data if self.columns is None else frame.data[:, self.columns]
            frame = Chunk(frame.start, np.multiply(data, self.gain, dtype=np.float64))
            frame.data[:, self.absent] = 0.0
        return Chunk(*self.resampler.apply(frame.start, frame.data)) if self.resampler else frame

    def _describe(self, stream: Description) -> Description:
        wanted, (columns, is_by_place) = self.montage, _columns(self.montage.channels, stream.channels)
        self.absent = [index for index, column in enumerate(columns) if column is None]
        is_resampled = abs(stream.rate / wanted.rate - 1) > RATE_TOLERANCE
        self._check(stream, is_resampled, is_by_place)
        self.columns = None if columns == list(range(len(stream.channels))) else [column or 0 for column in columns]
        self.resampler = Resampler(stream.rate / wanted.rate) if is_resampled else None
        both_known = stream.unit in MICROVOLTS and wanted.unit in MICROVOLTS
        self.gain = MICROVOLTS[str(stream.unit)] / MICROVOLTS[str(wanted.unit)] if both_known else 1.0
        rate = wanted.rate if is_resampled else stream.rate
        return replace(stream, channels=wanted.channels, unit=wanted.unit, rate=rate, flat_means_absent=True)

    def _check(self, stream: Description, is_resampled: bool, is_by_place: bool) -> None:
        wanted, refusals, warnings = self.montage, [], []
        absent = some_names([wanted.channels[index] for index in self.absent])
        if not has_enough_channels(wanted.channels, stream.channels):
            refusals.append(f"the signal lacks the channels {absent} (it has {some_names(stream.channels)})")
        elif self.absent:
            warnings.append(f"The signal lacks the model's channels {absent}, so letters may take more flashes.")
        if is_by_place:
            warnings.append(
                f"The signal's channels ({some_names(stream.channels, 2)}) are taken for the model's "
                f"({some_names(wanted.channels, 2)}) by their places. Check that the leads are in the same order."
            )
        if is_resampled and stream.rate < min(LEAST_RATE, wanted.rate):
            refusals.append(f"the signal's rate is {stream.rate:g} Hz, not {wanted.rate:g} Hz, and too low to resample")
        elif is_resampled:
            warnings.append(f"The signal is resampled from {stream.rate:g} Hz to the model's {wanted.rate:g} Hz.")
        if refusals:
            raise InputError(f"the signal does not fit the model: {'; '.join(refusals)}")
        finding = Finding(" ".join(warnings)) if warnings else None
        if finding and finding != self.finding:
            log.warning("%s", finding.problem)
        self.finding = finding


def has_enough_channels(wanted: Sequence[str], own: Sequence[str]) -> bool:
    absent = [name for name, column in zip(wanted, _columns(wanted, own)[0], strict=True) if column is None]
    # Where channels are only numbered, there is no telling which of them is gone.
    return 2 * len(absent) < len(wanted) and not any(re.fullmatch(r"(#|#eeg|Channel )\d+", name) for name in absent)


def _columns(wanted: Sequence[str], own: Sequence[str]) -> tuple[list[int | None], bool]:
    """Where a stream has each wanted channel, and whether that goes by their places and not their names."""
    columns = locate_channels(wanted, own)
    is_by_place = None in columns and are_in_the_same_places(wanted, own)
    return list(range(len(columns))) if is_by_place else columns, is_by_place
