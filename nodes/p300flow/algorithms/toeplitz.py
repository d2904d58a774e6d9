"""Block-Toeplitz LDA (Sosulski and Tangermann, arXiv 2202.02001), with a smoothness prior on the response."""

import numpy as np

from p300flow.algorithms.arrays import Array

# Unless a constant gives another reason, it was chosen on calibration letters (docs/benchmarks.md).

# Seconds over which an evoked response stays correlated with itself.
RESPONSE_SMOOTHNESS = 0.05
# Where in an epoch its power is expected, in seconds, and the share that is allowed anywhere.
ENVELOPE_PEAK, ENVELOPE_WIDTH, ENVELOPE_FLOOR = 0.38, 0.17, 0.15


def lagged_covariances(noise: Array) -> Array:
    """The covariance between channels at each lag, (n_times, n_channels, n_channels), under a linear taper.

    noise: epochs (n_flashes, n_times, n_channels), less their class's mean.
    """
    n_flashes, n_times, n_channels = noise.shape
    features = noise.reshape(n_flashes, -1)
    spread = features.std(axis=0)
    spread = np.where(spread > 0, spread, spread.max() or 1.0)
    covariance = ledoit_wolf(features / spread) * np.outer(spread, spread)
    blocks = covariance.reshape(n_times, n_channels, n_times, n_channels)
    return np.array([np.trace(blocks, lag, axis1=0, axis2=2) / n_times for lag in range(n_times)])


def ledoit_wolf(centred: Array) -> Array:
    """The covariance of (n, n_features) values, shrunk towards the identity as far as its own noise warrants.

    Gives (n_features, n_features). Ledoit and Wolf, J. Multivariate Analysis 88(2), 2004.
    """
    sample = centred.T @ centred / len(centred)
    target = np.eye(len(sample)) * (np.trace(sample) / len(sample) or 1.0)
    noise = (np.mean(np.sum(centred**2, axis=1) ** 2) - np.sum(sample**2)) / len(centred)
    distance = np.sum((sample - target) ** 2)
    shrinkage = np.clip(noise / distance, 1e-9, 1) if distance else 1.0
    shrunk: Array = (1 - shrinkage) * sample + shrinkage * target
    return shrunk


def block_toeplitz(lagged: Array) -> Array:
    """The covariance of flattened epochs, (n_times * n_channels,) squared, that `lagged_covariances` imply."""
    n_times, n_channels, _ = lagged.shape
    both_ways = np.concatenate((lagged[:0:-1].transpose(0, 2, 1), lagged))
    lags = np.arange(n_times) - np.arange(n_times)[:, None]
    blocks: Array = both_ways[lags + n_times - 1]
    return blocks.transpose(0, 2, 1, 3).reshape(n_times * n_channels, -1)


def envelope(times: Array) -> Array:
    """What a response's covariance between those times, (n_times, n_times), is scaled by."""
    size = ENVELOPE_FLOOR + np.exp(-0.5 * ((times - ENVELOPE_PEAK) / ENVELOPE_WIDTH) ** 2)
    scale: Array = np.sqrt(np.outer(size, size)) / size.mean()
    return scale


def denoised(difference: Array, error: Array, rate: float) -> Array:
    """The likeliest true response (n_times, n_channels), given one measured with that error covariance.

    With a few minutes of calibration, the noise in the class means costs more than that in the covariance.
    The prior is that each channel's response is smooth, largest around the P300, and as strong as it looks.
    """
    times = np.arange(len(difference)) / rate
    smooth = np.exp(-np.abs(times - times[:, None]) / RESPONSE_SMOOTHNESS)
    prior = np.kron(smooth * envelope(times), np.diag(np.mean(difference**2, axis=0)))
    response: Array = prior @ np.linalg.solve(prior + error, difference.ravel())
    return response.reshape(difference.shape)
