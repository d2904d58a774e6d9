"""The command from the settings that is run on a call, on trouble and on each utterance."""

import logging
import os
import subprocess
from itertools import count
from pathlib import Path
from threading import Event, Thread

log = logging.getLogger(__name__)

MOST_SECONDS = 60
# The wait before each further try. The last is repeated.
RETRY_SECONDS = (2.0, 10.0, 30.0, 60.0)
# A call or trouble is tried until it is answered. An utterance is soon stale.
TRIES_OF_AN_UTTERANCE = 3


class CarerCommand:
    def __init__(self, command: str, folder: Path) -> None:
        self._command, self._folder = command, folder
        # By event: is set once there is no more need to tell of it.
        self._withdrawn: dict[str, Event] = {}
        # That it has failed. It stays until a carer has seen it.
        self.problem: str | None = None

    def run(self, event: str, text: str) -> None:
        """Each run has a thread of its own, so that a slow one holds up neither the flashes nor a call."""
        if not self._command:
            return
        # An utterance that arrived after a later one, which may have taken it back, would stand as the last word.
        self.withdraw(event)
        withdrawn = self._withdrawn[event] = Event()
        Thread(target=self._run_until_told, args=(event, text, withdrawn), daemon=True).start()

    def withdraw(self, event: str) -> None:
        """Make no further try for that event."""
        self._withdrawn.pop(event, Event()).set()

    def answer(self) -> None:
        """A carer is at the screen."""
        for event in list(self._withdrawn):
            self.withdraw(event)
        self.problem = None

    def _run_until_told(self, event: str, text: str, withdrawn: Event) -> None:
        for n_tries in count(1):
            if (cause := self._try(event, text)) is None:
                if n_tries > 1 and self.problem:
                    self.problem = "The command in the settings failed at first, and went through later. Press Enter."
                return
            self.problem = f"The command in the settings failed, so nobody may have been told: {cause}. Press Enter."
            log.error("%s", self.problem)
            is_stale = event == "said" and n_tries == TRIES_OF_AN_UTTERANCE
            if is_stale or withdrawn.wait(RETRY_SECONDS[min(n_tries, len(RETRY_SECONDS)) - 1]):
                return

    def _try(self, event: str, text: str) -> str | None:
        """Why it failed, if it did."""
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
        except subprocess.TimeoutExpired:
            return f"it took more than {MOST_SECONDS} seconds"
        except (OSError, ValueError) as error:
            return str(error)
        return f"it ended with status {status}" if status else None
