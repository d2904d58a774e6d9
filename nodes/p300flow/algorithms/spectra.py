"""The power in bands of frequencies."""

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.missing_samples import LARGEST_VALUE

# A guess: with less of a window's weight left, too little is known of it.
LEAST_KNOWN = 0.5


def band_bins(bands: Array, n_times: int, rate: float) -> Array:
    """Which of a window's frequencies lie in each band (n_bands, 2) in Hz, edges included: (n_bands, n_bins)."""
    bins, edges = np.arange(n_times // 2 + 1), np.round(bands * n_times / rate, 6)
    inside: Array = (edges[:, :1] <= bins) & (bins <= edges[:, 1:])
    return inside


def band_powers(window: Array, bins: Array) -> Array:
    """The mean square that each band adds to a window (n_times, n_channels): (n_channels, n_bands).

    It is the integral over the band of `scipy.signal.periodogram` with a Hann taper. Lost samples are bridged by a
    line, and the power is that of the rest. A channel that is mostly lost gives NaN.
    """
    n_times = len(window)
    taper = np.sin(np.pi * np.arange(n_times) / n_times) ** 2
    is_known = np.abs(window) < LARGEST_VALUE
    weights = (taper**2).dot(is_known)
    is_usable = weights >= LEAST_KNOWN * taper.dot(taper)
    channels = np.where(is_known, window, 0.0).astype(np.float64).T.copy()
    for channel in np.flatnonzero(is_usable & ~is_known.all(axis=0)):
        rows = np.flatnonzero(is_known[:, channel])
        channels[channel] = np.interp(np.arange(n_times), rows, channels[channel, rows])
    spectra = np.abs(np.fft.rfft((channels - channels.mean(axis=1, keepdims=True)) * taper)) ** 2
    # Each frequency has a negative twin, but for 0 and the highest of an even window.
    spectra[:, 1 : (n_times + 1) // 2] *= 2
    powers: Array = spectra.dot(bins.T) / (n_times * np.where(is_usable, weights, np.nan)[:, None])
    return powers
