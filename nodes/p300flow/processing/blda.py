import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.blda import fit_blda
from p300flow.core.node import Examples, Natural
from p300flow.processing.scorer import LinearScorer


class Blda(LinearScorer):
    """Scores epochs by Bayesian linear discriminant analysis (Hoffmann et al. 2008). It sets its own penalty.

    first: reads only this many channels, so that it can share a spatial filter with a scorer that reads more.
    """

    first: Natural | None = None

    def weights(self, examples: Examples) -> Array:
        epochs, weights = examples.values[:, :, : self.first], np.zeros(examples.values.shape[1:])
        weights[:, : self.first] = fit_blda(epochs.reshape(len(epochs), -1), examples.is_target).reshape(
            epochs.shape[1:]
        )
        return weights
