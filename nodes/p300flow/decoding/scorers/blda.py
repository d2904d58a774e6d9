from p300flow.algorithms.arrays import Array
from p300flow.algorithms.blda import fit_blda
from p300flow.decoding.scorers.linear import LinearScorer
from p300flow.decoding.trainable import Examples


class Blda(LinearScorer):
    """Scores epochs by Bayesian linear discriminant analysis (Hoffmann et al. 2008). It sets its own penalty."""

    def weights(self, examples: Examples) -> Array:
        return fit_blda(examples.features, examples.is_target)
