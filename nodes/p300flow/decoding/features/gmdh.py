from collections.abc import Iterator
from typing import Annotated

import msgspec
import numpy as np
from msgspec.structs import replace

from p300flow.algorithms.gmdh import select_features
from p300flow.decoding.trainable import Examples, Trainable
from p300flow.server.frames import Description, Fitted, Frame
from p300flow.server.node import Natural
from p300flow.trials.frames import Epoch


class Gmdh(Trainable):
    """Scales each value of an epoch to [0, 1] and keeps the few that GMDH selects, as one column.

    features: the most to keep.
    breadth: how many subsets of each size are grown further.
    folds: of the cross-validated LDA that judges a subset.
    """

    inputs = {"in": "epochs"}
    outputs = {"out": "epochs"}
    array_shapes = {"chosen": "f", "least": "f", "gain": "f"}

    features: Natural = 20
    breadth: Natural = 3
    folds: Annotated[int, msgspec.Meta(ge=2)] = 5

    def fit(self, examples: Examples) -> Fitted:
        least, span = examples.features.min(axis=0), np.ptp(examples.features, axis=0)
        gain = 1 / np.where(span > 0, span, np.inf)
        scaled = (examples.features - least) * gain
        chosen = select_features(scaled, examples.is_target, examples.folds(self.folds), self.features, self.breadth)
        return {"chosen": np.array(chosen), "least": least[chosen], "gain": gain[chosen]}

    def process(self, frame: Frame, port: str) -> Iterator[Frame]:
        if isinstance(frame, Description):
            frame = replace(frame, channels=("features",), unit=None, features=True)
        elif isinstance(frame, Epoch) and frame.data is not None:
            scaled = (frame.data.ravel()[self.fitted["chosen"]] - self.fitted["least"]) * self.fitted["gain"]
            frame = replace(frame, data=scaled[:, None])
        yield frame
