"""An observer that shows the whole run, and so is told all that its launcher knows."""

from p300flow.server.frames import Frame
from p300flow.server.node import Sink


class Watcher(Sink):
    """Its `see_status` is given the run's `Status` as plain data. The last one has the run's ending."""

    observer = True

    def see_output(self, output: str, frame: Frame) -> None:
        """Hear of a frame at any `NODE.PORT`. Only an inline run tells, since it cannot be tapped."""
