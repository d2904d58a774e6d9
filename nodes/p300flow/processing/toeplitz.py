import numpy as np

from p300flow.algorithms.lda import within_classes
from p300flow.algorithms.toeplitz import block_toeplitz, denoised, lagged_covariances
from p300flow.core.errors import InputError
from p300flow.core.frames import Fitted
from p300flow.core.node import Examples
from p300flow.processing.common.scorer import LinearScorer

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
        return self.solve(self.summarise(examples), examples.rate)

    def summarise(self, examples: Examples) -> Fitted:
        """All that the weights are worked out from. The model keeps it, so that they can be adapted."""
        epochs, is_target = examples.values, examples.is_target
        return {
            "counts": examples.worth * np.array([np.sum(~is_target), np.sum(is_target)]),
            "sums": examples.worth * np.array([epochs[~is_target].sum(axis=0), epochs[is_target].sum(axis=0)]),
            "lagged": lagged_covariances(within_classes(epochs, is_target)[0]),
        }

    def solve(self, summary: Fitted, rate: float) -> Fitted:
        counts = summary["counts"]
        other, target = summary["sums"] / counts[:, None, None]
        covariance, difference = block_toeplitz(summary["lagged"]), target - other
        if self.denoise:
            difference = denoised(difference, covariance * np.sum(1 / counts), rate)
        weights = np.linalg.solve(covariance, difference.ravel())
        weights = (weights / (np.sqrt(weights @ covariance @ weights) or 1.0)).reshape(target.shape)
        return summary | {"weights": weights, "bias": np.array(-np.vdot(weights, (target + other) / 2))}
