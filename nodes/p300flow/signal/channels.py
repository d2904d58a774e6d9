from collections.abc import Iterator

from msgspec.structs import replace

from p300flow.server.errors import InputError
from p300flow.server.frames import Chunk, Description, Excerpt, Frame
from p300flow.server.node import Node
from p300flow.signal.montage import channel_key, find_channels


class Channels(Node):
    """Selects channels by name, or by place: `#3` is the third, `#-1` the last, and `#3:-2` or `#3:` a range.
    `#eeg` is every channel that has a name of the 10-20 system. It has no delay.

    keep: the channels to keep, in this order.
    drop: the channels to leave out, instead.
    rename: new names for some of those that are left, as in `{"Channel 1": "Cz", "#2": "Pz"}`.
    """

    inputs = {"in": "signal|epochs"}
    outputs = {"out": "signal|epochs"}

    keep: list[str] = []
    drop: list[str] = []
    rename: dict[str, str] = {}

    def __post_init__(self) -> None:
        if (self.keep and self.drop) or not (self.keep or self.drop or self.rename):
            raise InputError("it needs either 'keep' or 'drop', or else 'rename'")
        if not all(name.strip() for name in self.rename.values()):
            raise InputError("a channel's new name cannot be blank")
        self._columns: list[int] = []

    def named_channels(self) -> list[str]:
        return [*self.keep, *self.drop, *self.rename]

    def process(self, frame: Frame, port: str) -> Iterator[Frame]:
        if isinstance(frame, Description):
            self._columns = named = find_channels(self.keep or self.drop, frame.channels)
            if not self.keep:
                self._columns = [column for column in range(len(frame.channels)) if column not in named]
            if self.drop and not self._columns:
                raise InputError("'drop' leaves no channel")
            frame = replace(frame, channels=self._renamed([frame.channels[column] for column in self._columns]))
        elif isinstance(frame, Chunk | Excerpt) and frame.data is not None:
            frame = replace(frame, data=frame.data[:, self._columns])
        yield frame

    def _renamed(self, names: list[str]) -> tuple[str, ...]:
        renamed = list(names)
        for old, new in self.rename.items():
            for column in find_channels([old], names):
                renamed[column] = new
        keys = [channel_key(name) for name in renamed]
        if twice := [new for new in self.rename.values() if keys.count(channel_key(new)) > 1]:
            raise InputError(f"two channels would be called {twice[0]}")
        return tuple(renamed)
