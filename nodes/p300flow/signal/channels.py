from collections.abc import Iterator

from msgspec.structs import replace

from p300flow.server.errors import InputError
from p300flow.server.frames import Chunk, Description, Excerpt, Frame
from p300flow.server.node import Node
from p300flow.signal.montage import find_channels


class Channels(Node):
    """Selects channels by name, or by place: `#3` is the third, `#-1` the last, and `#3:-2` or `#3:` a range.
    `#eeg` is every channel that has a name of the 10-20 system.

    keep: the channels to keep, in this order.
    drop: the channels to leave out, instead.
    """

    inputs = {"in": "signal|epochs"}
    outputs = {"out": "signal|epochs"}

    keep: list[str] = []
    drop: list[str] = []

    def __post_init__(self) -> None:
        if bool(self.keep) == bool(self.drop):
            raise InputError("it needs either 'keep' or 'drop'")
        self._columns: list[int] = []

    def process(self, frame: Frame, port: str) -> Iterator[Frame]:
        if isinstance(frame, Description):
            self._columns = named = find_channels(self.keep or self.drop, frame.channels)
            if self.drop:
                self._columns = [column for column in range(len(frame.channels)) if column not in named]
            if not self._columns:
                raise InputError("'drop' leaves no channel")
            frame = replace(frame, channels=tuple(frame.channels[column] for column in self._columns))
        elif isinstance(frame, Chunk | Excerpt) and frame.data is not None:
            frame = replace(frame, data=frame.data[:, self._columns])
        yield frame
