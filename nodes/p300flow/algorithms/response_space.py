"""Features in which an epoch's noise is white, and a response's prior variance is the same in no two of them."""

from typing import NamedTuple

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.toeplitz import block_toeplitz, envelope, lagged_covariances

# Unless a constant gives another reason, it was chosen on calibration letters (docs/benchmarks.md).
MOST_COMPONENTS, MOST_FEATURES = 12, 200
# Seconds over which a response is smooth.
SMOOTHNESS = 0.05
# The squared distance between targets and other flashes that is expected of a perfect decoder, in units of the noise.
SEPARATION = 4.0
# A calibration letter costs about 150 flashes. It pays if it saves this share of the 40 of each of 125 later letters.
WORTHWHILE_GAIN = 0.03


class ResponseSpace(NamedTuple):
    components: Array
    rotation: Array
    # The prior variance of a response in each feature.
    spread: Array

    def features(self, epochs: Array) -> Array:
        """(n, n_features), of epochs or responses (n, n_times, n_channels)."""
        features: Array = (epochs @ self.components).reshape(len(epochs), -1) @ self.rotation
        return features


def fit_response_space(epochs: Array, rate: float) -> ResponseSpace:
    """From epochs (n_flashes, n_times, n_channels), with no labels.

    The prior is that a response is smooth, largest around the P300, and spread over the head as the other EEG is.
    """
    centred = epochs - epochs.mean(axis=0)
    samples = centred.reshape(-1, epochs.shape[2])
    powers, components = _strongest(samples.T @ samples / len(samples), MOST_COMPONENTS)
    whitener = np.linalg.inv(np.linalg.cholesky(block_toeplitz(lagged_covariances(centred @ components))))
    times = np.arange(epochs.shape[1]) / rate
    in_time = np.exp(-0.5 * ((times - times[:, None]) / SMOOTHNESS) ** 2) * envelope(times)
    spread, rotation = _strongest(whitener @ np.kron(in_time, np.diag(powers)) @ whitener.T, MOST_FEATURES)
    return ResponseSpace(components, whitener.T @ rotation, spread * SEPARATION / spread.sum())


def letters_wanted(response: Array, variance: Array, spread: Array, letter_size: float, most: int) -> int:
    """The number of calibration letters after which one more would gain little.

    response, variance: (n_features,), as far as they are known. letter_size: one letter's `contrast_size`.
    A letter takes flashes in inverse proportion to the squared separation that the decoder achieves.
    """
    power, sizes = response**2 + variance, letter_size * np.arange(1, most + 1)[:, None]
    shrinkage = spread / (spread + 1 / sizes)
    separations = (shrinkage @ power) ** 2 / np.sum(shrinkage**2 * (power + 1 / sizes), axis=1)
    return 1 + int(np.sum(np.logical_and.accumulate(1 - separations[:-1] / separations[1:] > WORTHWHILE_GAIN)))


def _strongest(covariance: Array, most: int) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(covariance)
    if not values[-1] > 0:
        raise ValueError("the signal is flat")
    kept = np.flatnonzero(values > 1e-9 * values[-1])[::-1][:most]
    return values[kept], vectors[:, kept]
