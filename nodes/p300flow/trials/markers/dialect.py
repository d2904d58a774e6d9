"""What every dialect shares: trials that always open and close in pairs."""

import logging
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import msgspec
from msgspec.structs import asdict

from p300flow.server.frames import Frame
from p300flow.trials.frames import Decision, Flash, TrialEnd, TrialStart
from p300flow.trials.layout import Layout
from p300flow.trials.markers.pacing import Pacing
from p300flow.trials.reasons import Reason, because
from p300flow.trials.recording import Trial

log = logging.getLogger(__name__)

MOST_UNKNOWN = 4096
MOST_NAMED = 8
OVERTAKEN = because("broken_off", "the next trial began before this one ended")


class DialectState(msgspec.Struct):
    """What a reader has learnt from earlier markers, and needs for later ones."""

    layout: Layout | None = None
    pacing: Pacing | None = None


class Dialect(msgspec.Struct, dict=True, tag_field="name", forbid_unknown_fields=True):
    """Translates one front end's markers. Its fields are the user's settings; `reader` adds the state."""

    # Whether a reply makes the front end stop flashing.
    can_stop: ClassVar[bool] = False
    # Whether the markers themselves say what the cells are, so that a front end may flash them as it likes.
    carries_layout: ClassVar[bool] = False

    def marker_format(self) -> str:
        """The LSL format of markers and replies."""
        return "string" if self.carries_layout else "int32"

    def frames_trials(self) -> bool:
        """Whether markers say where a trial starts."""
        return True

    def stream_types(self) -> tuple[str, str]:
        """The LSL types of the streams of markers and of replies."""
        return "Markers", "Markers"

    def __post_init__(self) -> None:
        self._open = self._skipping = False
        self._pacing: Pacing = Pacing(None, None, 1)
        self._named: set[str] = set()
        # The (onset, value) of the latest markers that meant nothing.
        self.unknown: deque[tuple[float, str]] = deque(maxlen=MOST_UNKNOWN)

    def __str__(self) -> str:
        """The name and the settings on one line, as `find_dialect` reads them."""
        given = ((field, getattr(self, field.name)) for field in msgspec.structs.fields(self))
        pairs = (
            f"{field.encode_name}={str(value).lower() if isinstance(value, bool) else value}"
            for field, value in given
            if value != field.default
        )
        return ",".join((str(self.__struct_config__.tag), *pairs))

    @property
    def is_skipping(self) -> bool:
        return self._skipping

    def memory(self) -> DialectState:
        return DialectState(self._layout, self._pacing)

    def recall(self, memory: DialectState) -> None:
        self._layout = memory.layout
        if memory.pacing:
            self._pacing.resume(memory.pacing)

    def reader(self, layout: Layout | None) -> Self:
        """A copy that is ready for a new stream. `layout` is the user's, if they gave one."""
        reader = type(self)(**asdict(self))
        reader._reset(layout)
        return reader

    def read(self, marker: str, onset: float) -> Iterable[Frame]:
        """The events that a marker stands for. It raises InputError if the marker is malformed."""
        raise NotImplementedError

    def reply(self, decision: Decision) -> list[str]:
        """The markers that tell the front end of a decision."""
        raise NotImplementedError

    def tell(self, frame: Frame) -> list[str]:
        """The markers that answer what the front end has asked for, other than a decision."""
        return []

    def write(self, trial: Trial) -> Iterable[tuple[float, str]]:
        """The markers, with their onsets, that the front end would send for a trial."""
        raise NotImplementedError

    def train_marker(self) -> str | None:
        """What the front end sends when a calibration is over."""
        return None

    def expect(self, markers: Sequence[str]) -> None:
        """Look ahead at a whole recording's markers."""

    def tick(self, now: float) -> Iterable[Frame]:
        """The events that follow from no marker having come until `now`."""
        return ()

    def abort(self, onset: float, problem: Reason) -> Iterator[Frame]:
        """End the open trial undecided. Its remaining flashes will be skipped."""
        if self._open:
            self._open, self._skipping = False, True
            yield TrialEnd.of(onset, problem)

    @cached_property
    def counts(self) -> Counter[str]:
        return Counter()

    def _reset(self, layout: Layout | None) -> None:
        self._layout = layout

    def _note_unknown(self, value: str, onset: float) -> None:
        self.unknown.append((onset, value))
        self.counts["markers that are not flash codes"] += 1
        if self._open and value not in self._named and len(self._named) < MOST_NAMED:
            self._named.add(value)
            log.warning("the marker %r came in a trial, and means nothing in this dialect", value[:80])

    def _start(
        self, onset: float, layout: Layout, target: int | None = None, label: int | str | None = None, **details: Any
    ) -> Iterator[Frame]:
        yield from self.abort(onset, OVERTAKEN)
        self._open, self._skipping = True, False
        yield TrialStart(onset, layout, target, label, **details)

    def _flash(self, onset: float, cells: Iterable[int], marker: str | None = None) -> Iterator[Frame]:
        if self._open:
            yield Flash(onset, tuple(cells), marker)
            return
        self.counts["flashes outside a trial"] += 1
        if not self._skipping:
            self._skipping = True
            log.warning("skipping a partial trial: flashes came without the trial's start")

    def _end(self, onset: float, target: int | None = None) -> Iterator[Frame]:
        self._skipping = False
        if self._open:
            self._open = False
            yield TrialEnd(onset, target)


def whole_number(marker: str) -> int | None:
    """A code sent as an integer, a whole float or digits."""
    try:
        number = float(marker)
    except ValueError:
        return None
    return int(number) if number.is_integer() else None
