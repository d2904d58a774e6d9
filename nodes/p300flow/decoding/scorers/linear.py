"""What all linear scorers share."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.delays import ON_TIME, delayed_weights
from p300flow.algorithms.lda import within_classes
from p300flow.decoding.trainable import Examples, Trainable
from p300flow.server.frames import Description, Fitted, Frame
from p300flow.trials.frames import Epoch, Score

# With fewer flashes than weights the fit is exact, and its spread of almost 0 says nothing of new flashes' scores.
# A guess, in standard deviations: an AUC of 0.98, the best that real recordings reach, is about 3.
MOST_SEPARATION = 10.0


class LinearScorer(Trainable):
    inputs = {"in": "epochs"}
    outputs = {"out": "scores"}
    is_tried_at_delays = False
    array_shapes = {"weights": "tc", "bias": ""}

    def __post_init__(self) -> None:
        self._rate = 1.0
        self._can_delay = False

    def weights(self, examples: Examples) -> Array:
        """One weight for each value of an epoch, flat or (n_times, n_channels)."""
        raise NotImplementedError

    def fit(self, examples: Examples) -> Fitted:
        weights = self.weights(examples).reshape(examples.values.shape[1:])
        scores = np.tensordot(examples.values, weights)
        # With 0 halfway between the classes, a symbol gains nothing by having flashed more often.
        # With a spread of 1, different scorers' scores can be averaged.
        noise, difference, middle = within_classes(scores, examples.is_target)
        spread = max(noise.std(), abs(difference) / MOST_SEPARATION) or 1.0
        return {"weights": weights / spread, "bias": np.array(-middle / spread)}

    def process(self, frame: Frame, port: str) -> Iterator[Frame]:
        if not isinstance(frame, Epoch):
            if isinstance(frame, Description):
                self._rate, self._can_delay = frame.rate, not frame.features
            yield frame
        elif frame.data is None:
            yield Score(frame.onset, frame.cells, None, frame.problem)
        else:
            bias, delayed = float(self.fitted["bias"]), None
            if self._can_delay:
                delayed = self._delayed.weights(self.fitted, self._rate).dot(frame.data.ravel()) + bias
            value = float(np.vdot(self.fitted["weights"], frame.data)) + bias if delayed is None else delayed[ON_TIME]
            yield Score(frame.onset, frame.cells, float(value), None, frame.change, bias, delayed)

    @cached_property
    def _delayed(self) -> "_DelayedWeights":
        return _DelayedWeights()


class _DelayedWeights:
    """Keeps the weights for every delay while the model stays the same. Not plain data, so in no checkpoint."""

    _fitted: Fitted | None = None

    def weights(self, fitted: Fitted, rate: float) -> Array:
        if fitted is not self._fitted:
            self._fitted, self._weights = fitted, delayed_weights(fitted["weights"], rate, fitted.get("lagged"))
        return self._weights
