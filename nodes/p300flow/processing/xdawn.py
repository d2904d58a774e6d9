from collections.abc import Iterator

from msgspec.structs import replace

from p300flow.algorithms.xdawn import fit_xdawn
from p300flow.core.frames import Chunk, Description, Epoch, Fitted, Frame
from p300flow.core.node import Examples, Natural, Positive, Trainable


class Xdawn(Trainable):
    """Projects onto the spatial filters that best bring out the target response (Rivet et al. 2008).

    components: how many filters to keep, or as many as there are channels if that is fewer.
    duration: the responses' length in seconds. After an epocher it is at most that of the epochs.
    """

    inputs = {"in": "signal|epochs"}
    outputs = {"out": "signal|epochs"}

    components: Natural = 4
    duration: Positive = 1.0

    def fit_duration(self) -> float:
        return self.duration

    def fit(self, examples: Examples) -> Fitted:
        epochs = examples.values[:, : max(1, round(self.duration * examples.rate))]
        n_components = min(self.components, len(examples.channels))
        return {"filters": fit_xdawn(epochs, examples.onsets, examples.is_target, n_components)}

    def process(self, frame: Frame, port: str) -> Iterator[Frame]:
        if isinstance(frame, Description):
            numbers = range(1, min(self.components, len(frame.channels)) + 1)
            frame = replace(frame, channels=tuple(f"xDAWN {number}" for number in numbers), unit=None)
        elif isinstance(frame, Chunk | Epoch) and frame.data is not None:
            frame = replace(frame, data=frame.data @ self.fitted["filters"])
        yield frame
