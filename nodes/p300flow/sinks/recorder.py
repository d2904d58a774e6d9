import logging
import time
from collections.abc import Iterable
from pathlib import Path

from p300flow.core.files import check_destination
from p300flow.core.frames import Frame
from p300flow.core.node import Sink
from p300flow.formats.tape import Tape

log = logging.getLogger(__name__)


class Recorder(Sink):
    """Writes raw EEG, markers and decisions to an XDF file as they come. It never overwrites a file.

    path: the file, named after the time by default. If it exists, a number is added to the name.
    """

    inputs = {"signal": "signal", "events": "events", "decisions": "decisions"}
    observer = True
    waited_for = True
    patience = 30.0
    local_parameters = ("path",)

    path: str | None = None

    def open(self) -> None:
        self._tape = Tape(self.path or time.strftime("p300flow-%Y%m%d-%H%M%S.xdf"))
        self._failing = False
        check_destination(Path(self._tape.path))

    def process(self, frame: Frame, port: str) -> Iterable[Frame]:
        size = self._tape.size
        try:
            self._tape.write(frame, port)
        except OSError as error:
            self.counts["frames not recorded"] += 1
            if not self._failing:
                log.error("cannot record to %s: %s. Spelling goes on", self._tape.path, error.strerror)
            self._failing = True
        if self._tape.size and not size:
            log.info("recording to %s", self._tape.path)
        return ()

    def close(self) -> None:
        self._tape.close()
