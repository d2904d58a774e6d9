"""Relates a sender's time stamps to sample numbers.

Stamps wobble, come in bursts and may run backwards, while samples stay evenly spaced unless some are
lost. So a jump in the stamps counts as a loss only if it lasts, and markers are placed by a line fitted
through the stamps around them.
"""

import math
from typing import NamedTuple

import numpy as np

from p300flow.algorithms.arrays import Array

# Unless a constant gives another reason, it is a guess that holds on the streams and files that the tests imitate.

# How long a jump must last. Samples after a suspect jump are held back for this long.
CONFIRM_SECONDS = 0.5
# Up to this much lost signal is replaced by NaN. More, or a clock that starts again, is a break.
LONGEST_FILL_SECONDS = 2.0
# A stamp this far behind the one before it comes from a clock that was set, or is wild.
CLOCK_STEP_SECONDS = 1.0
LARGEST_WOBBLE_SECONDS = 0.25
WOBBLE_HALF_LIFE_SECONDS = 30.0
RATE_ERROR = 0.02
FIT_SECONDS = 10.0
BIN_SECONDS = 0.1
MEMORY_SECONDS = 120.0


class Piece(NamedTuple):
    start: int
    data: Array
    lost: bool = False


def measured_rate(stamps: Array) -> float:
    """Over stretches, since stamps are rounded or wobble; and their median, since samples may be missing."""
    stride = max(1, min(len(stamps) // 8, 1024))
    if not (seconds := float(np.median(stamps[stride:] - stamps[:-stride]))) > 0:
        return math.inf
    rate, step = stride / seconds, np.diff(stamps)
    # Where stamps are even, the stretches that lost samples can be left out altogether.
    is_even = np.abs(step / (np.median(step) or 1.0) - 1) < 0.45
    if is_even.mean() > 0.95 and (step[~is_even] > np.median(step)).all():
        rate = float(1 / step[is_even].mean())
    return whole_if_near(rate)


def whole_if_near(rate: float) -> float:
    return float(round(rate) if abs(rate - round(rate)) < 2e-3 * rate else rate)


def stamped_rate(stamps: Array, declared: float) -> float:
    """The declared rate, unless the stamps contradict it by more than a clock's error or lost samples explain."""
    if len(stamps) < 64 or abs((rate := measured_rate(stamps)) / declared - 1) < RATE_ERROR or not 0 < rate < 1e7:
        return declared
    is_on_time = np.abs(np.diff(stamps) * declared - 1) < RATE_ERROR
    return declared if rate < declared and is_on_time.mean() > 0.5 else rate


def filled_stamps(stamps: Array, rate: float, before: float = math.nan) -> Array:
    """Counts on from the last stamp that is a number, or else back from the first. With none, all are NaN.

    before: the stamp of the sample before these.
    """
    stamps = np.concatenate(([before], stamps))
    if not len(known := np.flatnonzero(np.isfinite(stamps))):
        return np.full(len(stamps) - 1, np.nan)
    rows = np.arange(1, len(stamps))
    nearest = known[np.maximum(known.searchsorted(rows, "right") - 1, 0)]
    filled: Array = stamps[nearest] + (rows - nearest) / rate
    return filled


class Timeline:
    """One unbroken signal. After a break, `leftover` holds the stamps and samples that begin the next."""

    def __init__(
        self, rate: float, memory_seconds: float = MEMORY_SECONDS, longest_fill: float = LONGEST_FILL_SECONDS
    ) -> None:
        self.rate, self._longest_fill = rate, longest_fill
        self.position = 0
        self.latest_stamp = -math.inf
        self.leftover: tuple[Array, Array] | None = None
        self._held: tuple[Array, Array] | None = None
        self._n_confirm = max(2, round(CONFIRM_SECONDS * rate))
        self._recent: list[float] = []
        self._wobble = 0.0
        self._origin = 0.0
        self._stretch = 0
        self._bin_size = max(1, round(BIN_SECONDS * rate))
        # For each bin of samples: its stretch between losses, its size, the sums of its sample numbers
        # and of its stamps, and the latest stamp so far.
        self._bins = np.zeros((5, 2 * round(memory_seconds * rate / self._bin_size) + 2))
        self._n_bins = 0

    def add(self, stamps: Array, data: Array, *, last: bool = False) -> list[Piece]:
        """Number the samples (n_times, n_channels). With `last`, none is held back.

        Until a stamp is a number the samples wait, and `last` drops them.
        """
        if self._held:
            stamps, data = np.concatenate((self._held[0], stamps)), np.concatenate((self._held[1], data))
        self._held, pieces, cleared, stamps = None, [], 0, stamps.astype(np.float64)
        if not np.isfinite(stamps).all():
            stamps = filled_stamps(stamps, self.rate, self._recent[-1] if self._recent else math.nan)
            if math.isnan(stamps[0]):
                self._held = None if last else (stamps, data)
                return []
        while len(stamps):
            n_sound = self._count_sound(stamps, cleared)
            if n_sound:
                pieces.append(self._accept(stamps[:n_sound].tolist(), data[:n_sound]))
                stamps, data, cleared = stamps[n_sound:], data[n_sound:], 0
            elif len(stamps) < self._n_confirm and not last:
                self._held = (stamps, data)
                break
            elif (lost := self._judge(stamps)) is None:
                self.leftover = (stamps, data)
                break
            else:
                cleared = 1
                if lost:
                    pieces.append(self._skip(lost, data))
        return pieces

    def place(self, stamp: float, *, is_exact: bool = False) -> float:
        """The fractional sample number at a stamp. There must have been a sample.

        is_exact: the stamps are a count of the samples, so that even their last digits mean something.
        """
        stretches, sizes, positions, stamps, latest = self._bins[:, : self._n_bins]
        own = min(int(latest.searchsorted(stamp)), self._n_bins - 1)
        first, after = stretches.searchsorted((stretches[own], stretches[own] + 1))
        reach = round(FIT_SECONDS / BIN_SECONDS / 2)
        stop = min(after, own + reach)
        near = slice(max(first, stop - 2 * reach), stop)
        x, y = positions[near] / sizes[near], stamps[near] / sizes[near]
        x_mean, y_mean = x.sum() / len(x), y.sum() / len(y)
        spread, product = (x - x_mean) @ (x - x_mean), (x - x_mean) @ (y - y_mean)
        period = product / spread if len(x) > 2 and product > 0 else 1 / self.rate
        fitted, counted = float(x_mean + (stamp - self._origin - y_mean) / period), (stamp - self._origin) * self.rate
        return counted if is_exact and abs(counted - fitted) < 1e-3 else round(fitted, 3)

    def _count_sound(self, stamps: Array, cleared: int) -> int:
        """How many samples come before the first suspect jump."""
        # On a live block's few stamps, a loop is quicker than NumPy is to start.
        some, period = stamps[: 4 * self._n_confirm].tolist(), 1 / self.rate
        before = self._recent[-1] if self._recent and not cleared else some[0] - period
        shortest, longest = period - CLOCK_STEP_SECONDS, 1.5 * period + self._wobble
        for count, stamp in enumerate(some):
            if not shortest < stamp - before <= longest:
                return count
            before = stamp
        return len(some)

    def _judge(self, stamps: Array) -> int | None:
        """How many samples were lost before these, or None for a break. Mends a lone wild stamp."""
        n_before = len(self._recent)
        both = np.concatenate((self._recent, stamps[: self._n_confirm]))
        lateness = both - np.arange(len(both)) / self.rate
        before, after = lateness[:n_before], lateness[n_before:]
        starts_in_line = abs(after[0] - before[-1]) < CLOCK_STEP_SECONDS
        if not starts_in_line and abs(np.median(after) - before[-1]) < CLOCK_STEP_SECONDS:
            stamps[0] = self._recent[-1] + 1 / self.rate
            return 0
        lasting = after.min() - before.min()
        if not -CLOCK_STEP_SECONDS < lasting < self._longest_fill:
            return None
        # A loss never makes stamps run backwards, so how far they do is a measure of their wobble.
        tolerance = 0.5 / self.rate + max(0.0, -np.diff(lateness).min())
        if min(lasting, after.min() - before[-1]) > tolerance:
            return round(float(lasting) * self.rate)
        self._wobble = min(max(self._wobble, 1.5 * float(after[0] - before[-1])), LARGEST_WOBBLE_SECONDS)
        return 0

    def _skip(self, n_lost: int, like: Array) -> Piece:
        piece = Piece(self.position, np.full((n_lost, like.shape[1]), np.nan, like.dtype), lost=True)
        self.position += n_lost
        self._stretch += 1
        self._recent = []
        return piece

    def _accept(self, stamps: list[float], data: Array) -> Piece:
        piece = Piece(self.position, data)
        if not self._n_bins:
            self._origin = stamps[0]
        self._recent = (self._recent + stamps)[-self._n_confirm :]
        self._wobble *= 0.5 ** (len(stamps) / self.rate / WOBBLE_HALF_LIFE_SECONDS)
        for start in range(0, len(stamps), self._bin_size):
            self._add_to_bin(stamps[start : start + self._bin_size])
        return piece

    def _add_to_bin(self, stamps: list[float]) -> None:
        stretch, size, positions, total, _ = self._bins[:, self._n_bins - 1].tolist()
        if not self._n_bins or stretch != self._stretch or size >= self._bin_size:
            if self._n_bins == self._bins.shape[1]:
                self._n_bins //= 2
                self._bins[:, : self._n_bins] = self._bins[:, self._n_bins :]
            self._n_bins += 1
            size = positions = total = 0
        self.latest_stamp = max(self.latest_stamp, *stamps)
        positions += len(stamps) * (self.position + (len(stamps) - 1) / 2)
        total += sum([stamp - self._origin for stamp in stamps])
        self._bins[:, self._n_bins - 1] = (self._stretch, size + len(stamps), positions, total, self.latest_stamp)
        self.position += len(stamps)
