from collections.abc import Iterable

from p300flow.server.frames import Frame
from p300flow.server.node import Sink


class Console(Sink):
    """Ends a graph that answers no front end. The command prints what reaches any sink."""

    inputs = {"in": "decisions|scores"}

    def process(self, frame: Frame, port: str) -> Iterable[Frame]:
        return ()
