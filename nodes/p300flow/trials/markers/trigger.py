"""Markers from a trigger line: a channel whose level is the code."""

import numpy as np

from p300flow.algorithms.arrays import Array

# Amplifiers keep their own state in the bits above the trigger's sixteen.
TRIGGER_BITS = 0xFFFF
LARGEST_LEVEL = 1 << 40
# Samples on each side that tell whether a level is only passing.
REACH = 2


def trigger_changes(line: Array, first: int = 0) -> list[tuple[int, str]]:
    """The sample, counted from `first`, and the code wherever a whole line takes a new level other than 0."""
    reader = TriggerLine()
    padded = np.concatenate((line, line[-1:].repeat(REACH)))
    return [(int(sample), code) for sample, code in reader.read(first + np.arange(len(padded)), padded)]


class TriggerLine:
    """Reads a line as it comes, two samples behind. The level that it begins at is no marker."""

    def __init__(self) -> None:
        self._held: tuple[Array, Array] | None = None

    def read(self, stamps: Array, line: Array) -> list[tuple[float, str]]:
        """The stamp and the code of each change. Both arrays are (n_times,)."""
        if not len(line):
            return []
        levels = np.nan_to_num(line.astype(np.float64)).clip(-LARGEST_LEVEL, LARGEST_LEVEL).round().astype(np.int64)
        levels = np.where(np.abs(levels) > TRIGGER_BITS, levels & TRIGGER_BITS, levels)
        before = self._held or (stamps[:1].repeat(REACH), levels[:1].repeat(REACH))
        stamps, levels = np.concatenate((before[0], stamps)), np.concatenate((before[1], levels))
        self._held = stamps[-2 * REACH :], levels[-2 * REACH :]
        at = np.flatnonzero(np.diff(levels)) + 1
        at = at[(at >= REACH) & (at < len(levels) - REACH)]
        level, last, following = levels[at], levels[at - 1], levels[at + 1]
        # A port's bits do not all switch at once, so one sample between two steady levels may hold some of each.
        is_between = (level & ~(last | following) == 0) & (last & following & ~level == 0) & (level != following)
        is_passing = is_between & (last == levels[at - 2]) & (following == levels[at + 2])
        kept = ~is_passing & (level != 0)
        return list(zip(stamps[at[kept]].tolist(), map(str, level[kept].tolist()), strict=True))
