"""What all spatial filters share."""

from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from p300flow.algorithms.arrays import Array
from p300flow.decoding.trainable import Examples, Trainable
from p300flow.server.frames import Chunk, Description, Fitted, Frame
from p300flow.server.node import Natural
from p300flow.trials.frames import Epoch


class Projector(Trainable):
    inputs = {"in": "signal|epochs"}
    outputs = {"out": "signal|epochs"}

    array_shapes = {"filters": "ck", "courses?": "tk", "patterns?": "ck"}

    components: Natural = 4

    def n_outputs(self, n_channels: int) -> int:
        return min(self.components, n_channels)

    def describe(self, filters: Array, response: Array, power: Array, examples: Examples) -> Fitted:
        """The filters scaled to outputs of unit power, with each component's time course and spatial pattern.

        The response is about `courses @ patterns.T` (equation 12 of Rivet et al. 2008).
        """
        size = np.sqrt(np.mean((examples.values @ filters) ** 2, axis=(0, 1)))
        # Scaling up a direction that holds only rounding error would let any later change swamp the rest.
        size[size < 1e-7 * size.max()] = np.inf
        courses = response @ filters
        # A filter's sign is arbitrary; this one makes its response's peak positive.
        signs = np.where(courses.max(axis=0) >= -courses.min(axis=0), 1, -1)
        filters = filters * signs / np.where(size > 0, size, 1.0)
        patterns = power @ filters @ np.linalg.pinv(filters.T @ power @ filters, hermitian=True)
        return {"filters": filters, "courses": response @ filters, "patterns": patterns}

    def process(self, frame: Frame, port: str) -> Iterator[Frame]:
        if isinstance(frame, Chunk):
            frame = Chunk(frame.start, frame.data.dot(self.fitted["filters"]))
        elif isinstance(frame, Description):
            numbers = range(1, self.n_outputs(len(frame.channels)) + 1)
            frame = replace(frame, channels=tuple(f"component {number}" for number in numbers), unit=None)
        elif isinstance(frame, Epoch) and frame.data is not None:
            frame = replace(frame, data=frame.data.dot(self.fitted["filters"]))
        yield frame
