"""What all linear scorers share."""

from collections.abc import Iterator

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.lda import within_classes
from p300flow.core.frames import Epoch, Fitted, Frame, Score
from p300flow.core.node import Examples, Trainable


class LinearScorer(Trainable):
    inputs = {"in": "epochs"}
    outputs = {"out": "scores"}

    def weights(self, examples: Examples) -> Array:
        """One weight for each value of an epoch, flat or (n_times, n_channels)."""
        raise NotImplementedError

    def fit(self, examples: Examples) -> Fitted:
        weights = self.weights(examples).reshape(examples.values.shape[1:])
        scores = np.tensordot(examples.values, weights)
        # With 0 halfway between the classes, a symbol gains nothing by having flashed more often.
        # With a spread of 1, different scorers' scores can be averaged.
        noise, _, middle = within_classes(scores, examples.is_target)
        spread = noise.std() or 1.0
        return {"weights": weights / spread, "bias": np.array(-middle / spread)}

    def process(self, frame: Frame, port: str) -> Iterator[Frame]:
        if not isinstance(frame, Epoch):
            yield frame
        elif frame.data is None:
            yield Score(frame.onset, frame.cells, None, frame.problem)
        else:
            value = float(np.vdot(self.fitted["weights"], frame.data)) + float(self.fitted["bias"])
            yield Score(frame.onset, frame.cells, value)
