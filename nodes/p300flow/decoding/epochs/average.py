from collections.abc import Iterator

from msgspec.structs import replace

from p300flow.algorithms.arrays import Array
from p300flow.server.frames import Description, Frame
from p300flow.server.node import Natural, Node
from p300flow.trials.frames import Epoch

# Markers or sets of cells. Planned flashes are all different, and the one that has not come for longest is forgotten.
MOST_KINDS = 256


class Average(Node):
    """Gives each epoch the mean of those so far that have its marker, or that lit its cells. It has no delay.

    It is for looking at responses. A decoder cannot have it, since each flash's score must be evidence of its own.

    epochs: how many of the latest the mean is over. By default it is all.
    """

    inputs = {"in": "epochs"}
    outputs = {"out": "epochs"}
    mixes_epochs = True

    epochs: Natural | None = None

    def __post_init__(self) -> None:
        self._montage: tuple[object, ...] = ()
        # By marker and cells: the number of epochs and their sum, or else the latest epochs themselves.
        self._kept: dict[tuple[str | None, tuple[int, ...]], tuple[int, list[Array]]] = {}

    def process(self, frame: Frame, port: str) -> Iterator[Frame]:
        if isinstance(frame, Description) and (montage := (frame.channels, frame.rate, frame.unit)) != self._montage:
            self._montage, self._kept = montage, {}
        elif isinstance(frame, Epoch) and frame.data is not None:
            count, parts = self._kept.pop(key := (frame.marker, frame.cells), (0, []))
            parts = [*parts, frame.data][-self.epochs :] if self.epochs else [sum(parts, frame.data.astype(float))]
            count = len(parts) if self.epochs else count + 1
            self._kept[key] = count, parts
            if len(self._kept) > MOST_KINDS:
                del self._kept[next(iter(self._kept))]
            frame = replace(frame, data=sum(parts) / count)
        yield frame
