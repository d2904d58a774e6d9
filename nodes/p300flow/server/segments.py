"""Keeps a live source from giving two segments one number, by which signal and events would be paired wrongly."""

from collections.abc import Iterator

from msgspec.structs import replace

from p300flow.server.frames import Description, Gap
from p300flow.server.node import Output, addressed
from p300flow.server.wrapper import Wrapper

LAST_SEGMENT = "server: segment"


class GrowingSegments(Wrapper):
    """After a restart or a final gap, it adds to the source's own numbers as much as makes them go on growing."""

    def frames(self) -> Iterator[Output | None]:
        last, added, is_over = self.node.recall(LAST_SEGMENT), 0, True
        for output in self.inner.frames():
            port, frame = (None, None) if output is None else addressed(output)
            if type(frame) is Description:
                if is_over and last is not None:
                    added = max(added, last + 1 - frame.segment)
                last, is_over = frame.segment + added, False
                self.node.remember(LAST_SEGMENT, last)
                frame = replace(frame, segment=last)
                output = frame if port is None else (port, frame)
            is_over |= type(frame) is Gap and frame.final
            yield output
