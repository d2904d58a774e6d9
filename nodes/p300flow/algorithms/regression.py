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
