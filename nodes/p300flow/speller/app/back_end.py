"""Keeps `p300flow run` going for the speller, as a process of its own."""

import json
import logging
import os
import socket
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from threading import Event, Thread

from p300flow.speller.app.person import PersonFiles
from p300flow.speller.window.settings import MOST_CALIBRATION_LETTERS, Settings

log = logging.getLogger(__name__)

STOPPING_SECONDS = 10.0
# More words are asked for than are shown, since some may be blocked.
SPARE_WORDS, MOST_WORDS = 12, 100
# After it has run for a while, and after it has failed at once.
RETRY_SECONDS = (1.0, 10.0)


class BackEnd:
    """learn: with no model, start from nothing. calibrate: calibrate although there is one. start: a model to use
    until the person has their own. more: further options of `run`.
    """

    def __init__(
        self,
        files: PersonFiles,
        settings: Settings,
        more: Sequence[str],
        *,
        learn: bool,
        calibrate: bool,
        start: Path | None,
    ) -> None:
        self._files, self._settings, self._more = files, settings, more
        self._learn, self._start = learn, start
        # A new calibration is wanted until it has left a newer model than this.
        self._set_aside = files.latest_model(singly=settings.one_at_a_time) if calibrate else None
        self._calibrate = calibrate
        self._closing, self._keeper = Event(), Thread(target=self._keep_running, daemon=True)

    def start(self) -> None:
        self._keeper.start()

    def close(self) -> None:
        self._closing.set()
        if self._keeper.is_alive():
            self._keeper.join()

    def _arguments(self) -> list[str]:
        settings, own = self._settings, self._files.latest_model(singly=self._settings.one_at_a_time)
        must_calibrate = own == self._set_aside if self._calibrate else not (own or self._start or self._learn)
        model = self._start if must_calibrate else own or self._start
        values = {
            "eeg.markers.hostname": socket.gethostname(),
            "out.local": True,
            "vote.language": settings.language,
            "vote.words": str(self._files.words),
            "vote.completions": min(settings.n_words + SPARE_WORDS, MOST_WORDS),
            "vote.confidence": settings.confidence,
            "vote.chance": settings.chance,
        }
        return [
            *("run", "json-lsl", "--learn", "--save-model", str(self._files.new_model(singly=settings.one_at_a_time))),
            *(("--model", str(model)) if model else ()),
            *(("--calibrate", str(MOST_CALIBRATION_LETTERS)) if must_calibrate else ()),
            *(word for key, value in values.items() for word in ("--set", f"{key}={json.dumps(value)}")),
            *self._more,
        ]

    def _keep_running(self) -> None:
        while not self._closing.is_set():
            began = time.monotonic()
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "p300flow", *self._arguments()],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                env=os.environ | {"P300FLOW_ENDS_WITH_INPUT": "1"},
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
                process_group=0 if os.name == "posix" else None,
                umask=0o077 if os.name == "posix" else -1,
            )
            while process.poll() is None and not self._closing.wait(0.1):
                pass
            assert process.stdin is not None
            process.stdin.close()
            try:
                process.wait(STOPPING_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
            if not self._closing.is_set():
                log.error("the decoder has stopped with status %d, and is started again", process.returncode)
                self._closing.wait(RETRY_SECONDS[time.monotonic() < began + STOPPING_SECONDS])
