import numpy as np

from p300flow.algorithms.lda import within_classes
from p300flow.algorithms.toeplitz import block_toeplitz, denoised, lagged_covariances
from p300flow.decoding.scorers.linear import LinearScorer
from p300flow.decoding.trainable import Examples
from p300flow.server.errors import InputError
from p300flow.server.frames import Fitted

MOST_FEATURES = 4096


class Toeplitz(LinearScorer):
    """Scores epochs by block-Toeplitz LDA (Sosulski and Tangermann 2022), which needs little calibration.

    denoise: smooths the measured response before solving for the weights. False gives the published method.
    adapt: the same as `--learn`. It can be set for any model, whose file never changes.
    """

    free_parameters = ("adapt",)
    array_shapes = {**LinearScorer.array_shapes, "counts": "2", "sums": "2tc", "lagged": "tcc"}

    denoise: bool = True
    adapt: bool = False

    def fit(self, examples: Examples) -> Fitted:
        if examples.features.shape[1] > MOST_FEATURES:
            raise InputError(f"toeplitz takes epochs of up to {MOST_FEATURES} values; decimate or project them first")
        epochs, is_target = examples.values, examples.is_target
        noise, difference, middle = within_classes(epochs, is_target)
        counts = examples.worth * np.array([np.sum(~is_target), np.sum(is_target)])
        # The model keeps these for the learner to start from, and the noise's covariance for following a delay.
        sums = examples.worth * np.array([epochs[~is_target].sum(axis=0), epochs[is_target].sum(axis=0)])
        covariance = block_toeplitz(lagged := lagged_covariances(noise))
        if self.denoise:
            difference = denoised(difference, covariance * np.sum(1 / counts), examples.rate)
        weights = np.linalg.solve(covariance, difference.ravel())
        weights = (weights / (np.sqrt(weights @ covariance @ weights) or 1.0)).reshape(middle.shape)
        bias = np.array(-np.vdot(weights, middle))
        return {"weights": weights, "bias": bias, "counts": counts, "sums": sums, "lagged": lagged}
