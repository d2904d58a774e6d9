import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.decoding.scorers.linear import LinearScorer
from p300flow.decoding.trainable import Examples
from p300flow.server.extras import require
from p300flow.server.node import Positive


class Svm(LinearScorer):
    """Scores epochs with a linear support vector machine. Training needs the `svm` extra.

    cost: the weight of margin errors, C.
    """

    cost: Positive = 1.0

    def weights(self, examples: Examples) -> Array:
        require("svm", "training an SVM")
        from sklearn.svm import LinearSVC

        machine = LinearSVC(C=self.cost, dual=False).fit(examples.features, examples.is_target)
        return np.asarray(machine.coef_)
