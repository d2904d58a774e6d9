"""Regression that follows a stream: what some channels explain of others, by recent least squares."""

import math
from typing import NamedTuple

import msgspec
import numpy as np

from p300flow.algorithms.arrays import Array

# Blocks older than this many time constants have under 2% of the weight, and are dropped.
TIME_CONSTANTS = 4
# A guess: a blink has up to a few hundred times the usual power. An amplifier that settles has millions.
MOST_POWER = 1000.0
# Directions of the noise that are this much weaker than its strongest are rounding error.
LEAST_EIGENVALUE = 1e-9


class Block(NamedTuple):
    """Sums over some samples of n n' (n_noises, n_noises) and of n x' (n_noises, n_channels), and their mean x²."""

    noise_by_noise: Array
    noise_by_signal: Array
    power: float


class RunningRegression(msgspec.Struct):
    """The weights W, (n_noises, n_channels), that make x - n W smallest, the past fading.

    memory: the time constant of the fading, in blocks.
    """

    weights: Array
    memory: float
    blocks: list[Block] = []
    # The noise's usual level, which stays in the signal, and the recent blocks' means that it is the median of.
    level: Array | float = math.nan
    means: list[Array] = []
    # Spreads a change of the level over the time constant, since a step would ring in later filters.
    bias: Array | float = 0.0

    def residual(self, signal: Array, noise: Array) -> Array:
        """The signal (n_times, n_channels) less what the noise (n_times, n_noises) explains, where that is known."""
        residual: Array = signal - np.nan_to_num(noise - self.level).dot(self.weights) + self.bias
        return residual

    def forget_levels(self) -> None:
        self.level, self.means, self.bias = math.nan, [], 0.0

    def follow_level(self, noise: Array) -> None:
        """From a block of the noise as it came. A median is not moved by blinks and transients."""
        with np.errstate(invalid="ignore"):
            mean = np.nansum(noise, axis=0) / np.isfinite(noise).sum(axis=0)
        self.means = [*self.means, mean][-math.ceil(self.memory) :]
        before, self.level = self.level, _median(np.array(self.means))
        # A level of few blocks may be a transient's, and is not worth holding on to.
        fading = math.exp(-1 / self.memory) * (len(self.means) / math.ceil(self.memory)) ** 2
        self.bias = fading * (self.bias - np.nan_to_num(self.level - before).dot(self.weights))

    def learn(self, signal: Array, noise: Array) -> None:
        """From a block of each, (n_times, n), without offset or drift. A lost sample, NaN, moves no weight."""
        noise = np.nan_to_num(noise)
        signal = np.where(np.isnan(signal), noise.dot(self.weights), signal)
        if not noise.any():
            return
        block = Block(noise.T.dot(noise), noise.T.dot(signal), float(np.median(np.mean(signal**2, axis=0))))
        self.blocks = [*self.blocks, block][-math.ceil(TIME_CONSTANTS * self.memory) :]
        by_noise, by_signal, powers = map(np.array, zip(*self.blocks, strict=True))
        shares = np.exp(np.arange(1 - len(powers), 1) / self.memory)
        # Beyond the limit a block counts the less the larger it is, so that a transient leaves no mark.
        if (limit := MOST_POWER * np.median(powers)) > 0:
            shares *= (limit / np.maximum(powers, limit)) ** 2
        covariance, cross = np.tensordot(shares, by_noise, 1), np.tensordot(shares, by_signal, 1)
        # Each channel at the same size, since an accelerometer and an EOG have nothing like the same unit.
        sizes = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1.0))[:, None]
        self.weights = np.linalg.lstsq(covariance / sizes / sizes.T, cross / sizes, LEAST_EIGENVALUE)[0] / sizes


def _median(samples: Array) -> Array:
    """Of each column's numbers, or NaN if it has none."""
    ranked, n_known = np.sort(samples, axis=0), np.isfinite(samples).sum(axis=0)
    middle: Array = np.take_along_axis(ranked, np.stack(((n_known - 1) // 2, n_known // 2)), axis=0).mean(axis=0)
    return middle
