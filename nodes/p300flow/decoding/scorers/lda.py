from p300flow.algorithms.arrays import Array
from p300flow.algorithms.lda import fit_lda
from p300flow.decoding.scorers.linear import LinearScorer
from p300flow.decoding.trainable import Examples


class Lda(LinearScorer):
    """Scores epochs by plain linear discriminant analysis, which suits few features only."""

    def weights(self, examples: Examples) -> Array:
        return fit_lda(examples.features, examples.is_target)
