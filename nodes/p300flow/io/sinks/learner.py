"""The learner as a run has it: with its first calibration kept in an XDF file beside its model."""

import logging
from pathlib import Path

from p300flow.decoding.learner.node import Learner
from p300flow.io.formats.xdf_writer import XdfWriter
from p300flow.server.findings import Finding
from p300flow.server.frames import Frame
from p300flow.trials.recording import Recording

log = logging.getLogger(__name__)


class RecordingLearner(Learner):
    def __post_init__(self) -> None:
        super().__post_init__()
        self._writer = XdfWriter(str(Path(self.model_path or "calibration").with_suffix(".xdf")))

    def record(self, frame: Frame, port: str) -> None:
        try:
            self._writer.write(frame, port)
        except OSError as error:
            self.counts["frames not recorded"] += 1
            if self.counts["frames not recorded"] == 1:
                log.error("cannot record the calibration to %s: %s", self._writer.path, error.strerror)
                problem = f"The calibration's recording is losing frames ({error.strerror})."
                self.findings["recording"] = Finding(problem)

    def recording_path(self) -> str | None:
        return self._writer.path if self._writer.size else None

    def read_recording(self) -> list[Recording]:
        # Here, since most runs never calibrate, and the file readers take 2 MiB.
        from p300flow.io.formats.reading import read

        self._writer.close()
        return read(self._writer.path)

    def close(self) -> None:
        self._writer.close()
