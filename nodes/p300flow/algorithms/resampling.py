"""A stream at another rate."""

import math

import msgspec
import numpy as np

from p300flow.algorithms.arrays import Array

# Samples of the slower rate that are used on each side of a point. A guess, since it is also the wait for later ones.
REACH = 6
MOST_VALUES = 1 << 21


class Resampler(msgspec.Struct):
    """By a windowed sinc, which shifts nothing in time: sample 0 stays at time 0, whatever the chunks' sizes."""

    # Input samples for each output sample.
    step: float
    # The input that is still needed, and the number of its first sample.
    held: Array | None = None
    held_start: int = 0
    next_output: int = 0

    def apply(self, start: int, data: Array) -> tuple[int, Array]:
        """The output that the (n_times, n_channels) samples from number `start` complete, with its first number."""
        if not len(data):
            return self.next_output, data
        stretch = max(1.0, self.step)
        reach = math.ceil(REACH * stretch)
        if self.held is None or start != self.held_start + len(self.held):
            self.held, self.held_start = np.repeat(data[:1], reach, axis=0), start - reach
            self.next_output = math.ceil(start / self.step)
        held, first = np.concatenate((self.held, data)), self.next_output
        self.next_output = max(first, math.ceil((start + len(data) - reach) / self.step))
        positions = np.arange(first, self.next_output) * self.step - self.held_start
        n_parts = len(positions) * 2 * reach * data.shape[1] // MOST_VALUES + 1
        output = np.concatenate([_at(held, part, reach, stretch) for part in np.array_split(positions, n_parts)])
        keep = math.floor(self.next_output * self.step) - reach
        self.held, self.held_start = held[keep - self.held_start :], keep
        return first, output


def _at(signal: Array, positions: Array, reach: int, stretch: float) -> Array:
    rows = np.floor(positions).astype(int)[:, None] + np.arange(1 - reach, reach + 1)
    distances = rows - positions[:, None]
    weights = np.sinc(distances / stretch) * np.cos(np.pi / 2 * distances / reach) ** 2
    # Summing to 1 exactly, since an amplifier's offset can be thousands of times the EEG.
    weights /= weights.sum(axis=1, keepdims=True)
    around = signal.take(rows, axis=0, mode="clip").astype(np.float64)
    # From the nearest sample, so that a flat channel stays exactly flat.
    nearest = around[:, reach - 1]
    with np.errstate(invalid="ignore"):
        values: Array = nearest + (weights[:, None] @ (around - nearest[:, None]))[:, 0]
    return values
