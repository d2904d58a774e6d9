"""The frames that any signal has.

Time is a position in the signal: an `onset` is in seconds from sample 0 of the current segment.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

import msgspec

from p300flow.algorithms.arrays import Array

Count: TypeAlias = Annotated[int, msgspec.Meta(ge=0)]
Seconds: TypeAlias = Annotated[float, msgspec.Meta(ge=-1e12, le=1e12)]
Fitted: TypeAlias = dict[str, Array]

# Keeps a chunk far below the size limit of a frame.
MAX_CHUNK_VALUES = 1 << 17


class Frame(msgspec.Struct, frozen=True, tag=True):
    """The base of all frames. A port may name a subclass of your own."""


class Description(Frame, frozen=True):
    """Opens a segment: one file, or one unbroken connection to an amplifier."""

    rate: Annotated[float, msgspec.Meta(gt=0, le=1e7)]
    channels: tuple[str, ...]
    unit: str | None = None
    # Grows from one segment to the next, so that signal and events can be paired after separate links.
    segment: int = 0
    # Whether the front end can be told to stop flashing, which makes an early decision worth having.
    can_stop: bool = True
    # Arrays for the nodes downstream, by name, and a verdict on them, from a source that brings its own.
    fitted: dict[str, Fitted] = {}
    verdict: str | None = None
    # Whether epochs hold features, in place of a stretch of signal.
    features: bool = False
    # Whether this is a recording of a front end that could not be told to stop, whatever `can_stop` says.
    could_not_stop: bool = False
    # Whether the channels are those that later nodes were set up for, so that a flat one is an absent electrode.
    flat_means_absent: bool = False


class Chunk(Frame, frozen=True):
    """Samples (n_times, n_channels), the first being sample number `start` at the stream's rate."""

    start: Count
    data: Array

    def __post_init__(self) -> None:
        if self.data.ndim != 2:
            raise ValueError(f"a chunk is (n_times, n_channels), not {self.data.shape}")


class Excerpt(Frame, frozen=True):
    """The base of frames whose `data` is a stretch that was cut out of a signal: (n_times, n_channels), or None."""

    if TYPE_CHECKING:

        @property
        def data(self) -> Array | None: ...


class Repair(Frame, frozen=True):
    """From `onset` on, this share of the channels was missing and has been filled in."""

    onset: Seconds
    duration: Seconds
    share: float


class Clock(Frame, frozen=True):
    """The LSL time of an onset, on the source's machine. It comes before the first chunk, and whenever it has moved."""

    onset: Seconds
    stamp: float

    def at(self, onset: float) -> float:
        """The LSL time of another onset."""
        return self.stamp + onset - self.onset


class Revision(Frame, frozen=True):
    """All that has been changed since the run began. A source numbers it, and each node takes it in as it passes.

    No node's `process` is given it, unless the node has `ordered_by`.
    """

    number: Count = 0
    # By node: its parameters' values, and its arrays. A node that is not named has those that it began with.
    settings: dict[str, dict[str, Any]] = {}
    arrays: dict[str, Fitted] = {}
    # Plain data that goes with those, for the nodes and wrappers that know of it.
    notes: dict[str, Any] = {}

    def merged(self, change: "Revision") -> "Revision":
        settings = {name: self.settings.get(name, {}) | values for name, values in change.settings.items()}
        return Revision(self.number, self.settings | settings, self.arrays | change.arrays, self.notes | change.notes)


class Gap(Frame, frozen=True):
    """Frames were lost here. If it is `final`, the segment is over."""

    reason: str
    final: bool = False


class End(Frame, frozen=True):
    """Nothing follows."""


def split_chunk(start: int, data: Array) -> Iterator[Chunk]:
    most = max(1, MAX_CHUNK_VALUES // max(1, data.shape[1]))
    for first in range(0, len(data), most):
        yield Chunk(start + first, data[first : first + most])
