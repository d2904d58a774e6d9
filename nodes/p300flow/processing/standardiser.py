from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from p300flow.core.frames import Chunk, Description, Epoch, Fitted, Frame
from p300flow.core.node import Examples, Trainable


class Standardiser(Trainable):
    """Gives each channel the mean 0 and deviation 1 during the calibration's flashes. A flat one becomes 0."""

    inputs = {"in": "signal|epochs"}
    outputs = {"out": "signal|epochs"}

    def fit(self, examples: Examples) -> Fitted:
        spread = examples.values.std(axis=(0, 1))
        alive = spread > 1e-9 * spread.max()
        return {"centre": examples.values.mean(axis=(0, 1)), "gain": 1 / np.where(alive, spread, np.inf)}

    def process(self, frame: Frame, port: str) -> Iterator[Frame]:
        if isinstance(frame, Description):
            frame = replace(frame, unit=None)
        elif isinstance(frame, Chunk | Epoch) and frame.data is not None:
            frame = replace(frame, data=(frame.data - self.fitted["centre"]) * self.fitted["gain"])
        yield frame
