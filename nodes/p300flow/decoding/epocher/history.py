"""The recent signal, from which the epocher cuts."""

import math

import msgspec
import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.windows import REACH, cut, snap, taps
from p300flow.server.frames import Chunk, Description, Repair


class Run(msgspec.Struct):
    """Samples `start` to `stop`, with none missing."""

    start: int
    stop: int
    parts: list[Array]

    def samples(self) -> Array:
        if len(self.parts) > 1:
            self.parts = [np.concatenate(self.parts)]
        return self.parts[0]


class History(msgspec.Struct):
    """One segment's signal, from the watermark on."""

    description: Description
    runs: list[Run] = []
    repairs: list[Repair] = []
    closed: bool = False

    def add(self, frame: Chunk | Repair) -> None:
        if type(frame) is Repair:
            self.repairs.append(frame)
        elif isinstance(frame, Chunk) and len(frame.data):
            if not self.runs or frame.start != self.runs[-1].stop:
                self.runs.append(Run(frame.start, frame.start, []))
            self.runs[-1].parts.append(frame.data)
            self.runs[-1].stop += len(frame.data)

    def settled(self, onset: float, n_times: int) -> bool:
        """Whether all that will ever come of a window has come."""
        position = self._position(onset)
        if self.closed or (self.runs and self.runs[-1].stop >= position + n_times):
            return True
        # Works out the window's weights while there is time, and not once a decision is waiting for them.
        taps(position)
        return False

    def window(self, onset: float, n_times: int) -> Array | None:
        position = self._position(onset)
        for run in self.runs:
            if run.start <= position and position + n_times <= run.stop:
                return cut(run.samples(), position - run.start, n_times)
        return None

    def filled_share(self, onset: float, n_times: int) -> float:
        """How much of a window was missing and filled in."""
        duration = max(n_times - 1, 1) / self.description.rate
        overlaps = (
            repair.share * (min(repair.onset + repair.duration, onset + duration) - max(repair.onset, onset))
            for repair in self.repairs
        )
        return round(sum(overlap for overlap in overlaps if overlap > 0) / duration, 6)

    def forget(self, onset: float) -> None:
        """Drop what no window from `onset` on can need. The last run stays, to mark how far the signal is."""
        keep = math.floor(self._position(onset)) - 2 * REACH
        self.repairs = [repair for repair in self.repairs if repair.onset + repair.duration > onset]
        self.runs[:-1] = [run for run in self.runs[:-1] if run.stop > keep]
        if self.runs and (run := self.runs[0]).start < keep:
            start = min(keep, run.stop)
            run.parts, run.start = [run.samples()[start - run.start :]], start

    def _position(self, onset: float) -> float:
        return snap(onset * self.description.rate)
