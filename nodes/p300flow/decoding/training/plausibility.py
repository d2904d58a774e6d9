"""Whether what tells targets from other flashes could have come from a brain."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.signal.montage import find_channels
from p300flow.trials.recording import Recording

# Unless a constant gives another reason, it is a guess that holds on the recordings of docs/benchmarks.md.

# Seconds after a flash. No brain has told a target from the rest by EARLY.
BASELINE, TIMES, EARLY = -0.05, np.arange(0, 0.6, 0.02), 0.061
# In standard deviations. One sample of one electrode seldom parts the two kinds of flash by more than 1.
LEAK, NOTABLE = 2.0, 0.5
SURE_ERRORS = 6.0
# The best of the public recordings reach about 0.98.
TOO_GOOD_AUC = 0.997


class Effects(NamedTuple):
    """How far targets are from other flashes, in standard deviations: (n_times, n_channels)."""

    sizes: Array
    channels: Sequence[str]
    standard_error: float

    def leaking(self) -> list[str]:
        """The few channels that show the target at once. If most do, it is the markers that are late."""
        early = self.sizes[TIMES < EARLY].max(axis=0) > max(LEAK, SURE_ERRORS * self.standard_error)
        return [
            name for name, leaks in zip(self.channels, early, strict=True) if leaks and 2 * early.sum() < len(early)
        ]

    def doubt(self, auc: float) -> str | None:
        early = self.sizes[TIMES < EARLY].max()
        if early > max(NOTABLE, SURE_ERRORS * self.standard_error, 0.7 * self.sizes.max()):
            return (
                "targets show in the signal within 60 ms, before a brain could respond: either the markers are late, "
                "which epochs.delay can correct, or the flashes leak into the electrodes"
            )
        if auc > TOO_GOOD_AUC:
            return (
                f"the calibration is too good to be EEG (AUC {auc:.3f}): check that "
                f"{self.channels[self.sizes.max(axis=0).argmax()]} is an electrode, and that nothing in the signal "
                "shows the target"
            )
        return None


def measure_effects(recordings: Sequence[Recording], channels: Sequence[str], lead: float = 0.0) -> Effects:
    """lead: seconds by which flashes are known to follow their markers."""
    counts, (sums, squares) = np.zeros(2), np.zeros((2, 2, len(TIMES), len(channels)))
    for recording in recordings:
        labelled = [trial for trial in recording.trials() if trial.target is not None]
        flashes = [(flash.onset + lead, trial.target in flash.cells) for trial in labelled for flash in trial.flashes]
        columns = find_channels(channels, recording.channels) if flashes else []
        for onset, is_target in flashes:
            rows = np.round((onset + np.append(BASELINE, TIMES)) * recording.rate).astype(int)
            if rows[0] >= 0 and rows[-1] < len(recording.signal):
                epoch = recording.signal[rows][:, columns].astype(np.float64)
                if np.isfinite(epoch).all():
                    counts[int(is_target)] += 1
                    sums[int(is_target)] += (rise := epoch[1:] - epoch[0])
                    squares[int(is_target)] += rise * rise
    if counts.min() < 2:
        return Effects(sums[0] * 0, channels, math.inf)
    means = sums / counts[:, None, None]
    variance = (squares - sums * means).sum(axis=0) / counts.sum()
    gap = np.abs(means[1] - means[0])
    return Effects(gap / np.sqrt(np.maximum(variance, 1e-6 * gap**2 + 1e-300)), channels, math.sqrt((1 / counts).sum()))
