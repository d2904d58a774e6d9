"""The one way in which a run changes: its source puts a numbered revision into its streams."""

import time
from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from p300flow.server.frames import Revision
from p300flow.server.memory import Memory, memory_of
from p300flow.server.node import Node, Output, Source
from p300flow.server.plan import NodePlan
from p300flow.server.wrapper import Wrapper

# Keys in a source's memory.
LATEST = "server: revision"
SENT = "server: sent"
# A source that can repeat itself says about this often how far it is going to get.
SENT_SECONDS = 1.0


def request_key(number: int) -> str:
    """Where the launcher puts a change that is asked for. They count from 1."""
    return f"server: request {number}"


def latest_revision(memory: Memory) -> tuple[int, Revision]:
    """How many requests a source has taken in, and the last revision that it has issued."""
    return memory.recall(LATEST) or (0, Revision())


class Reviser(Wrapper):
    """Issues the changes that are asked for, before the next frame. A subclass may choose other places.

    A live source that is restarted begins with its latest revision. Any other must send the same frames again, so it
    puts each revision where it was, and no new one among the frames that it may have sent already.
    """

    def wrap(self, inner: Wrapper, node: Node, plan: NodePlan) -> None:
        super().wrap(inner, node, plan)
        assert isinstance(node, Source)
        self.is_live, self.memory = node.live, memory_of(node)
        self.n_requests, self.revision = latest_revision(self.memory) if self.is_live else (0, Revision())
        self.next_request = request_key(self.n_requests + 1)
        # The places that a revision could have had so far, and how many of them an earlier process may have passed.
        self.place = 0
        self.sent_before = self.sent_until = self.memory.recall(SENT) or 0
        self.sent_step, self.sent_at = 1, 0.0

    def frames(self) -> Iterator[Output | None]:
        yield from self.opening()
        for output in self.inner.frames():
            # A source that can repeat itself waits at other places each time, so none of those can take a revision.
            if output is None and not self.is_live:
                yield None
            else:
                yield from self.with_revisions(output)

    def opening(self) -> Iterable[Output]:
        return self.inner.see_revision(self.revision) if self.revision.number else ()

    def with_revisions(self, output: Output | None) -> Iterable[Output | None]:
        return (*self.issue(asked), output) if (asked := self.take_requests(self.revision)) else (output,)

    def take_requests(self, revision: Revision) -> Revision | None:
        """That revision with the changes that are due at this place, if any are. Call it once at each place."""
        self.place += 1
        if self.place > self.sent_until and not self.is_live:
            self._remember_how_far()
        asked = None
        while self.next_request in self.memory.entries and self._is_due():
            asked = (asked or revision).merged(self.memory.recall(self.next_request))
            self.n_requests += 1
            self.next_request = request_key(self.n_requests + 1)
        return asked

    def issue(self, revision: Revision) -> Iterable[Output]:
        """Number a revision, remember it and put it in force. The caller must send on what this gives."""
        self.revision = replace(revision, number=self.revision.number + 1)
        self.memory.keep(LATEST, (self.n_requests, self.revision))
        # A live source needs no request again.
        number = self.n_requests if self.is_live else 0
        while request_key(number) in self.memory.entries:
            self.memory.keep(request_key(number), None)
            number -= 1
        return self.inner.see_revision(self.revision)

    def _is_due(self) -> bool:
        if self.is_live:
            return True
        key = f"{self.next_request} went at"
        if self.memory.recall(key) is None and self.place > self.sent_before:
            self.memory.keep(key, self.place)
        return bool(self.memory.recall(key) == self.place)

    def _remember_how_far(self) -> None:
        before, self.sent_at = self.sent_at, time.monotonic()
        self.sent_step = 2 * self.sent_step if self.sent_at < before + SENT_SECONDS else max(1, self.sent_step // 2)
        self.sent_until = self.place + self.sent_step - 1
        self.memory.keep(SENT, self.sent_until)
