"""A source's output `aux`, which has the channels that are not EEG."""

from collections.abc import Iterator, Sequence

from p300flow.server.frames import Chunk, Clock, Description, Gap
from p300flow.server.node import AUX, Output, addressed
from p300flow.server.wrapper import Wrapper
from p300flow.signal.montage import is_eeg


def named_as_aux(channels: Sequence[str]) -> list[int]:
    """The columns of the channels that their names show not to be EEG."""
    return [column for column, name in enumerate(channels) if not is_eeg(name)]


class AuxOutput(Wrapper):
    """Keeps the EEG from `aux`, and gives that the channels which their names give away, unless the source fills it."""

    def __post_init__(self) -> None:
        self._columns: list[int] = []
        # The last segment for which the source has described `aux` itself.
        self._own_segment: int | None = None

    def frames(self) -> Iterator[Output | None]:
        for output in self.inner.frames():
            if output is None:
                yield None
            else:
                yield from self.split(output)

    def split(self, output: Output) -> Iterator[Output]:
        """`aux` comes first, so that a node which takes both need not wait for it."""
        port, frame = addressed(output)
        if port == AUX and type(frame) is Description:
            self._own_segment, self._columns = frame.segment, []
        if port not in (None, "signal"):
            yield output
        elif type(frame) is Chunk:
            if self._columns:
                yield AUX, Chunk(frame.start, frame.data[:, self._columns])
            yield "signal", frame
        elif type(frame) is Description:
            if frame.segment != self._own_segment:
                self._columns = named_as_aux(frame.channels)
                names = tuple(frame.channels[column] for column in self._columns)
                yield AUX, Description(frame.rate, names, frame.unit, frame.segment)
            yield from ((own, frame) for own in ([port] if port else ["signal", "events"]))
        else:
            if port and type(frame) in (Clock, Gap):
                yield AUX, frame
            yield output
