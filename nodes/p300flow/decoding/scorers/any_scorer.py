"""Gives a scorer whose inside is unknown what the voter needs in order to follow a delay and a gain."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import ClassVar

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.delays import DELAYS, ON_TIME
from p300flow.decoding.trainable import Trainable
from p300flow.server.errors import InputError
from p300flow.server.frames import Description, Frame
from p300flow.trials.frames import Epoch, Score

# Every second delay is scored. A score changes over about 100 ms, so those between are interpolated.
TRIED = DELAYS[ON_TIME % 2 :: 2]


class LibraryScorer(Trainable):
    """A scorer that hands its epochs to another library's classifier."""

    inputs = {"in": "epochs"}
    outputs = {"out": "scores"}
    patience = 30.0
    is_tried_at_delays = False
    # What messages call the classifier.
    classifier_name: ClassVar[str]

    def __post_init__(self) -> None:
        self._rate: float | None = None

    def check_trainable(self) -> None:
        """Raise the InputError that `fit` would, as far as that can be told without a calibration."""

    def scores(self, epochs: Array) -> Array:
        """From (n_epochs, n_channels, n_times) to (n_epochs,). A ValueError leaves just that flash unscored."""
        raise NotImplementedError

    def process(self, frame: Frame, port: str) -> Iterator[Frame]:
        if isinstance(frame, Description):
            self._rate = None if frame.features else frame.rate
        if not isinstance(frame, Epoch):
            yield frame
        elif frame.data is None:
            yield Score(frame.onset, frame.cells, None, frame.problem)
        else:
            yield self._score(frame)

    def _score(self, epoch: Epoch) -> Score:
        try:
            score = score_at_delays(lambda epochs: self.scores(epochs.transpose(0, 2, 1)), epoch, self._rate)
            if score.value is not None and math.isfinite(score.value):
                return score
            problem = f"its score is {score.value}"
        except InputError:
            raise
        except (ValueError, np.linalg.LinAlgError) as error:
            problem = str(error)
        self.counts[f"epochs that the {self.classifier_name} refused"] += 1
        return Score(epoch.onset, epoch.cells, None, f"the {self.classifier_name} refused the epoch: {problem}")


def score_at_delays(scores_of: Callable[[Array], Array], epoch: Epoch, rate: float | None) -> Score:
    """scores_of: from epochs (n, n_times, n_channels) to scores (n,). rate: None if the epoch holds features."""
    assert epoch.data is not None
    data, delayed = epoch.data / epoch.change.gain, None
    if rate:
        delayed = np.interp(DELAYS, TRIED, scores_of(_shifts(len(data), rate) @ data))
    value = float(scores_of(data[None])[0] if delayed is None else delayed[ON_TIME])
    delayed = delayed if delayed is not None and np.isfinite(delayed).all() else None
    return Score(epoch.onset, epoch.cells, value, None, epoch.change, None, delayed)


@lru_cache(maxsize=4)
def _shifts(n_times: int, rate: float) -> Array:
    """(n_tried, n_times, n_times): each gives an epoch as if it had been cut that much later.

    What lies beyond its ends is mirrored, which keeps the power that scorers of covariances go by.
    """
    mirrored = np.pad(np.eye(n_times), ((n_times, n_times), (0, 0)), mode="symmetric")
    offsets = np.arange(n_times)[:, None] - np.arange(-n_times, 2 * n_times)
    shifts: Array = np.sinc(offsets + rate * TRIED[:, None, None]) @ mirrored
    shifts[ON_TIME // 2] = np.eye(n_times)
    return shifts
