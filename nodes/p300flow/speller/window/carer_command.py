"""The command from the settings that is run on a call and on each utterance."""

import logging
import os
import subprocess
from pathlib import Path
from threading import Thread

log = logging.getLogger(__name__)

MOST_SECONDS = 60


class CarerCommand:
    def __init__(self, command: str, folder: Path) -> None:
        self._command, self._folder = command, folder
        # Why it failed the last time.
        self.problem: str | None = None

    def run(self, event: str, text: str) -> None:
        """Each run has a thread of its own, so that a slow one holds up neither the flashes nor a call."""
        if self._command:
            Thread(target=self._run, args=(event, text), daemon=True).start()

    def _run(self, event: str, text: str) -> None:
        # The person's text goes to the input alone, and never through the shell.
        try:
            status = subprocess.run(
                self._command,
                shell=True,
                input=f"{text}\n".encode(),
                stdout=subprocess.DEVNULL,
                cwd=self._folder,
                env=os.environ | {"P300FLOW_EVENT": event},
                timeout=MOST_SECONDS,
            ).returncode
            cause = f"it ended with status {status}" if status else None
        except subprocess.TimeoutExpired:
            cause = f"it took more than {MOST_SECONDS} seconds"
        except (OSError, ValueError) as error:
            cause = str(error)
        self.problem = cause and f"The command in the settings failed, so nobody may have been told: {cause}."
        if self.problem:
            log.error("%s", self.problem)
