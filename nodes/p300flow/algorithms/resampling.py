"""A signal between its samples, and a stream at another rate."""

import math
from functools import cache

import msgspec
import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.missing_samples import LARGEST_VALUE

# The filter of `scipy.signal.resample_poly`: a sinc in a Kaiser window, over 10 samples of the slower rate each side.
REACH, KAISER_BETA = 10, 5.0
# Read off a table this fine, a weight is right to a millionth.
TABLE_STEPS = 1024
# The weights of a block cost the square of its length.
BLOCK = 32


def reach_of(step: float) -> int:
    """The input samples that are used on each side of a point. step: input samples for each output sample."""
    return math.ceil(REACH * max(1.0, step))


def interpolate(signal: Array, positions: Array, step: float) -> Array:
    """A signal (n_times, n_channels) at rising, fractional rows, without what would alias: (n_positions, n_channels).

    A value is NaN if a sample that it stands for is. Other lost samples get no weight, like those beyond the ends.
    """
    blocks = [_block(signal, positions[first : first + BLOCK], step) for first in range(0, len(positions), BLOCK)]
    return np.concatenate(blocks) if blocks else np.zeros((0, signal.shape[1]))


def _block(signal: Array, positions: Array, step: float) -> Array:
    reach = reach_of(step)
    first = max(0, math.floor(positions[0]) - reach)
    around = signal[first : math.floor(positions[-1]) + reach + 1].astype(np.float64, copy=False)
    # In samples of the slower rate.
    distances = np.abs(np.arange(first, first + len(around)) - positions[:, None]) / max(1.0, step)
    weights = np.interp(distances, *_kernel(), right=0.0)
    # The weights sum to 1 and apply to differences, so an amplifier's offset leaves no ripple, and flat stays flat.
    if np.vdot(around, around) < LARGEST_VALUE**2:
        values: Array = around[0] + weights.dot(around - around[0]) / weights.sum(axis=1, keepdims=True)
        return values
    is_known = np.abs(around) < LARGEST_VALUE
    level = np.where(is_known, around, -LARGEST_VALUE).max(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        values = level + weights.dot(np.where(is_known, around - level, 0.0)) / weights.dot(is_known)
    filled: Array = np.where((distances < 0.5 + 1e-6).dot(~is_known), np.nan, values)
    return filled


@cache
def _kernel() -> tuple[Array, Array]:
    distances = np.arange(REACH * TABLE_STEPS + 1) / TABLE_STEPS
    return distances, np.sinc(distances) * np.i0(KAISER_BETA * np.sqrt(1 - (distances / REACH) ** 2))


class Resampler(msgspec.Struct):
    """It shifts nothing in time: sample 0 stays at time 0, whatever the chunks' sizes."""

    # Input samples for each output sample.
    step: float
    # The input that is still needed, which is the samples from number `start` to `stop`.
    held: list[Array] = []
    start: int = 0
    stop: int | None = None
    next_output: int = 0

    def apply(self, start: int, data: Array) -> tuple[int, Array]:
        """The output that the (n_times, n_channels) samples from number `start` complete, with its first number."""
        if not len(data):
            return self.next_output, data
        if start != self.stop:
            self.held, self.start, self.next_output = [], start, self._outputs_before(start)
        self.held.append(data)
        self.stop = start + len(data)
        return self._output_before(self.stop - reach_of(self.step))

    def flush(self) -> tuple[int, Array]:
        """The rest of the output, where the stream ends or breaks off."""
        if self.stop is None:
            return self.next_output, np.zeros((0, 0))
        stop, self.stop = self.stop, None
        return self._output_before(stop)

    def _outputs_before(self, row: int) -> int:
        return math.ceil(round(row / self.step, 6))

    def _output_before(self, row: int) -> tuple[int, Array]:
        first, stop = self.next_output, self._outputs_before(row)
        if stop <= first:
            return first, self.held[0][:0]
        held = np.concatenate(self.held)
        output = interpolate(held, np.arange(first, stop) * self.step - self.start, self.step)
        keep = max(self.start, math.floor(stop * self.step) - reach_of(self.step))
        self.held, self.start, self.next_output = [held[keep - self.start :]], keep, stop
        return first, output
