import logging
import time
from collections.abc import Iterable
from pathlib import Path

from p300flow.io.formats.xdf_writer import XdfWriter
from p300flow.server.files import check_destination
from p300flow.server.findings import Finding
from p300flow.server.frames import Frame, Revision
from p300flow.server.node import Sink

log = logging.getLogger(__name__)


class Recorder(Sink):
    """Writes all raw channels, markers and decisions to an XDF file as they come. It never overwrites a file.

    If it takes a source's `signal`, it gets that source's `aux` without an edge.

    path: the file, named after the time by default. If it exists, a number is added to the name.
    """

    inputs = {"signal": "signal", "aux": "signal", "events": "events", "decisions": "decisions"}
    observer = True
    waited_for = True
    keeps_the_recording = True
    patience = 30.0
    local_parameters = ("path",)

    path: str | None = None

    def check_before_open(self) -> None:
        if self.path:
            check_destination(Path(self.path))

    def open(self) -> None:
        self.check_before_open()
        self._writer = XdfWriter(self.path or time.strftime("p300flow-%Y%m%d-%H%M%S.xdf"))
        self._failing = False

    def see_revision(self, revision: Revision) -> None:
        self._writer.write(revision, "events")

    def process(self, frame: Frame, port: str) -> Iterable[Frame]:
        size = self._writer.size
        try:
            self._writer.write(frame, port)
        except OSError as error:
            self.counts["frames not recorded"] += 1
            if not self._failing:
                log.error("cannot record to %s: %s. Spelling goes on", self._writer.path, error.strerror)
            self._failing = True
            problem = f"The recording is losing frames ({error.strerror}): make room for {self._writer.path}."
            self.findings["recording"] = Finding(problem)
        else:
            if self._failing and self._writer.size > size:
                lost = self.counts["frames not recorded"]
                self.findings["recording"] = Finding(f"The recording {self._writer.path} has lost {lost} frames.")
        if self._writer.size and not size:
            log.info("recording to %s", self._writer.path)
        return ()

    def close(self) -> None:
        self._writer.close()
