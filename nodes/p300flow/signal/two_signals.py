"""What the nodes that take two signals share."""

import logging
import time
from collections import deque
from collections.abc import Iterator

from p300flow.server.findings import Finding, note
from p300flow.server.frames import Chunk, Description, End, Frame
from p300flow.server.node import Node, Positive
from p300flow.signal.alignment import Aligner, Segment, Times

log = logging.getLogger(__name__)

# Time counts towards a stall only up to this much between two frames, since the node itself may have been held up.
LONGEST_TICK_SECONDS = 0.5
# In a live run, what cannot be paired with the other signal is kept for this many seconds beyond `wait`.
SPARE_SECONDS = 10.0


class TwoSignals(Node):
    """Works through the first input in order, each chunk once the second has come as far.

    So the frames that it gives do not depend on how the inputs interleave, as a restart needs.

    wait: in a live run, the seconds for which one signal waits for the other, before that counts as lost.
    """

    wait: Positive = 2.0

    def __post_init__(self) -> None:
        # The first input's frames, each with when it came. That is by `_now`, as are the times of the last chunks.
        self._waiting: deque[tuple[float, Frame]] = deque()
        self._now = self._ticked_at = self._first_heard_at = self._second_heard_at = 0.0
        self._first, self._second = Segment(), Aligner()
        self._is_live = self._has_ended = False

    def see_run(self, *, is_live: bool) -> None:
        self._is_live = is_live

    def combine(self, chunk: Chunk, times: Times) -> Iterator[Frame]:
        """What follows from a chunk of the first signal. The second has come as far as it will for that."""
        raise NotImplementedError

    def follow(self, frame: Frame) -> Frame:
        """What follows from any other frame of the first signal."""
        return frame

    def can_describe(self, stream: Description) -> bool:
        return True

    def process(self, frame: Frame, port: str) -> Iterator[Frame]:
        before, self._ticked_at = self._ticked_at, time.monotonic()
        self._now += min(self._ticked_at - before, LONGEST_TICK_SECONDS)
        is_first = port == self.ordered_by
        if is_first:
            self._waiting.append((self._now, frame))
        elif not self._has_ended:
            self._second.waiting.append((self._now, frame))
        if isinstance(frame, Chunk) and is_first:
            self._first_heard_at = self._now
        elif isinstance(frame, Chunk | Description):
            # When the first begins anew, the second may be about to, and so gets its time again.
            self._second_heard_at = self._now
        yield from self.advance()
        # With no clock, it may be a recording that has come all at once, and is used up as the first goes on.
        is_being_used = self._second.segment.clock is None and self._first.is_open
        if self._is_live and not is_being_used:
            self._second.drop_before(self._now - self._most_seconds())

    def advance(self) -> Iterator[Frame]:
        while self._waiting and self._is_due(*self._waiting[0]):
            yield from self._answer(self._waiting.popleft()[1])

    def _most_seconds(self) -> float:
        return self.wait + SPARE_SECONDS

    def _is_due(self, since: float, frame: Frame) -> bool:
        if isinstance(frame, Description):
            return self.can_describe(frame)
        if not isinstance(frame, Chunk) or not len(frame.data):
            return True
        if self._second.covers(times := self._first.times(frame.start, len(frame.data))):
            is_ahead = self._is_live and self._second.first_row_from(times) > 2 * self._most_seconds() * times.rate
            self._note_loss([*self.inputs][1], is_lost=is_ahead)
            return True
        if is_overdue := self._is_overdue(since):
            self._note_loss([*self.inputs][1], is_lost=True)
        return is_overdue

    def _is_overdue(self, since: float) -> bool:
        return self._is_live and self._now > min(since, self._second_heard_at) + self.wait

    def _answer(self, frame: Frame) -> Iterator[Frame]:
        self._first.see(frame)
        self._has_ended |= isinstance(frame, End)
        if not isinstance(frame, Chunk):
            yield self.follow(frame)
        elif len(frame.data):
            yield from self.combine(frame, self._first.times(frame.start, len(frame.data)))

    def _note_loss(self, port: str, *, is_lost: bool) -> None:
        topic, finding = f"input {port}", None
        if is_lost:
            finding = Finding(
                f"The signal at the input {port} is missing, or more than {self.wait:g} s apart from the other. If it "
                "is sending, check that both are stamped with this machine's LSL clock, or raise the node's `wait`."
            )
            if topic not in self.findings:
                log.warning("%s", finding.problem)
        note(self.findings, topic, finding)
