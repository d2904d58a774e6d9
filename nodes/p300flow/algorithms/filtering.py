"""Causal IIR filters that keep their state between chunks.

Filters are designed in state-space form, which stays accurate at low cut-offs and high rates, and run
as one matrix product for each block. Neither step needs SciPy, whose import would cost every node
most of a second.
"""

from functools import cached_property
from typing import NamedTuple

import msgspec
import numpy as np

from p300flow.algorithms.arrays import Array

# A block costs the square of its length, so longer chunks are split.
BLOCK = 64
# A guess at enough: what would alias is a thousand times smaller.
ANTI_ALIAS_ORDER = 10
ANTI_ALIAS_DECIBELS = 60.0


class Filter(msgspec.Struct, dict=True):
    """A filter that starts as if its first sample had always been there, so an offset does not ring.

    `step` maps [input; state] to [output; next state] for one sample.
    """

    step: Array
    passes_offset: bool
    origin: Array | None = None
    state: Array | None = None

    def reset(self) -> None:
        self.origin = self.state = None

    def apply(self, signal: Array) -> Array:
        """Filter the next (n_times, n_channels) samples."""
        if not len(signal):
            return signal
        if self.origin is None or self.state is None:
            self.origin = signal[0].astype(np.float64)
            self.state = np.zeros((len(self.step) - 1, signal.shape[1]))
        if (n_times := len(signal)) > BLOCK:
            return np.concatenate([self.apply(signal[start : start + BLOCK]) for start in range(0, n_times, BLOCK)])
        result: Array = self._block_matrix(n_times).dot(np.concatenate((signal - self.origin, self.state)))
        self.state = result[n_times:]
        return result[:n_times] + self.origin if self.passes_offset else result[:n_times]

    @cached_property
    def memory(self) -> int:
        """The samples after which an input has died away to rounding error."""
        return int(np.log(1e-14) / np.log(np.abs(np.linalg.eigvals(self.step[1:, 1:])).max())) + 1

    @cached_property
    def _block_matrices(self) -> dict[int, Array]:
        return {}

    def _block_matrix(self, n_times: int) -> Array:
        """The map from [n_times inputs; state] to [n_times outputs; next state]."""
        if n_times not in self._block_matrices:
            matrix = np.eye(n_times + len(self.step) - 1)
            for time in range(n_times):
                rows = np.r_[time, n_times : len(matrix)]
                matrix[rows] = self.step @ matrix[rows]
            self._block_matrices[n_times] = matrix
        return self._block_matrices[n_times]


class _Analog(NamedTuple):
    """x' = a x + b u, y = c x + d u."""

    a: Array
    b: Array
    c: Array
    d: float


def butterworth(low: float | None, high: float | None, order: int, rate: float) -> Filter:
    """As `scipy.signal.butter`: a band pass with 2 * order poles, or with one edge a high or a low pass with order."""
    poles = -np.exp(1j * _pole_angles(order))
    sections = [_pole_pair(pole) for pole in poles]
    if order % 2:
        sections.append(_Analog(-np.ones((1, 1)), np.ones((1, 1)), np.ones((1, 1)), 0.0))
    a, b, c, d = _cascade(sections)
    lower, upper = np.tan(np.pi * np.array([low or 0.0, high or 0.0]) / rate)
    if low is None:
        return Filter(_bilinear(_Analog(upper * a, upper * b, c, d)), passes_offset=True)
    if high is None:
        inverse = np.linalg.inv(a)
        high_pass = _Analog(lower * inverse, lower * inverse @ b, -c @ inverse, d - (c @ inverse @ b).item())
        return Filter(_bilinear(high_pass), passes_offset=False)
    width, centre = upper - lower, np.sqrt(lower * upper) * np.eye(order)
    band = _Analog(
        np.block([[width * a, centre], [-centre, np.zeros_like(a)]]),
        np.vstack((width * b, np.zeros_like(b))),
        np.hstack((c, np.zeros_like(c))),
        d,
    )
    return Filter(_bilinear(band), passes_offset=False)


def anti_alias(factor: int) -> Filter:
    """A Chebyshev type II low pass whose stop band starts at the Nyquist frequency after decimation."""
    angles = _pole_angles(ANTI_ALIAS_ORDER)
    spread = np.arcsinh(np.sqrt(10 ** (ANTI_ALIAS_DECIBELS / 10) - 1)) / ANTI_ALIAS_ORDER
    edge = np.tan(np.pi / (2 * factor))
    poles = -edge / np.sinh(spread + 1j * angles)
    zeros = edge / np.sin(angles)
    sections = [_pole_pair(pole, zero) for pole, zero in zip(poles, zeros, strict=True)]
    return Filter(_bilinear(_cascade(sections)), passes_offset=True)


def notch(frequency: float, quality: float, rate: float) -> Filter:
    """Second order, and 3 dB down over `frequency / quality` Hz (Orfanidis 1996, 11.3), as `scipy.signal.iirnotch`."""
    angle = 2 * np.pi * frequency / rate
    gain = 1 / (1 + np.tan(angle / quality / 2))
    (b0, b1, b2), (a1, a2) = gain * np.array([1, -2 * np.cos(angle), 1]), (-2 * gain * np.cos(angle), 2 * gain - 1)
    return Filter(np.array([[b0, 1, 0], [b1 - a1 * b0, -a1, 1], [b2 - a2 * b0, -a2, 0]]), passes_offset=True)


def moving_mean(n_times: int) -> Filter:
    """The mean of the last n_times samples, which its state holds."""
    step = np.eye(n_times, k=-1)
    step[0] = 1 / n_times
    return Filter(step, passes_offset=True)


def _pole_angles(order: int) -> Array:
    return np.pi * np.arange(order - 1, 0, -2) / (2 * order)


def _pole_pair(pole: complex, zero: float = np.inf) -> _Analog:
    """Two conjugate poles and a notch at `zero`, with unit gain at 0 Hz and states of like size."""
    radius, damping = abs(pole), -2 * pole.real
    direct = (radius / zero) ** 2
    return _Analog(
        np.array([[-damping, -radius], [radius, 0.0]]),
        np.array([[radius], [0.0]]),
        np.array([[-direct * damping / radius, 1 - direct]]),
        direct,
    )


def _cascade(sections: list[_Analog]) -> _Analog:
    a, b, c, d = sections[0]
    for after in sections[1:]:
        a = np.block([[a, np.zeros((len(a), len(after.a)))], [after.b @ c, after.a]])
        b = np.vstack((b, after.b * d))
        c = np.hstack((after.d * c, after.c))
        d *= after.d
    return _Analog(a, b, c, d)


def _bilinear(system: _Analog) -> Array:
    a, b, c, d = system
    identity = np.eye(len(a))
    inverse = np.linalg.inv(identity - a)
    return np.block([[c @ inverse @ b + d, c @ inverse], [2 * inverse @ b, inverse @ (identity + a)]])
