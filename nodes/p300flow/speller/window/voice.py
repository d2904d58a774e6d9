"""Speech by the system's voice, with no network, and the alarm."""

import json
import logging
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Lock

import pygame

from p300flow.speller.window.sounds import ALARM_CHANNEL, SPEECH_CHANNEL, open_channel, sound_alarm

log = logging.getLogger(__name__)

MOST_SECONDS = 30


class Voice:
    """name: the settings' `voice`. sample: some text in the language, or none for English."""

    def __init__(self, name: str, sample: str) -> None:
        self._name, self._sample, self._speaker = name, sample, ThreadPoolExecutor(1)
        # Grows with each text and each stop. A sound is played only if it is still the latest thing asked for.
        self._turn, self._lock = 0, Lock()
        self._ringing: set[int] = set()
        # Why nothing can be heard, as of the last try.
        self.problem: str | None = None
        self.checked = self._speaker.submit(self._speak, "1", None)

    def say(self, text: str) -> None:
        """At once, in place of whatever is still being said."""
        self.stop()
        self._speaker.submit(self._speak, text, self._turn)

    def stop(self) -> None:
        with self._lock:
            self._turn += 1
            if pygame.mixer.get_init():
                pygame.mixer.Channel(SPEECH_CHANNEL).stop()

    def sound_alarm(self, is_on: bool, channel: int = ALARM_CHANNEL) -> None:
        if is_on == (channel in self._ringing):
            return
        try:
            with self._lock:
                sound_alarm(channel, is_on)
            self._ringing ^= {channel}
        except pygame.error as error:
            self._fail(_no_sound(error))

    def close(self) -> None:
        self.stop()
        self._speaker.shutdown(cancel_futures=True)

    def _speak(self, text: str, turn: int | None) -> None:
        """With no turn, it only tries whether it could."""
        if turn not in (None, self._turn):
            return
        try:
            with tempfile.TemporaryDirectory() as folder:
                request = {"text": text, "wave": str(Path(folder, "speech.wav")), "name": self._name}
                reply = subprocess.run(
                    (sys.executable, "-P", "-m", "p300flow.speller.window.synthesis"),
                    input=json.dumps(request | {"sample": self._sample}).encode(),
                    capture_output=True,
                    check=True,
                    timeout=MOST_SECONDS,
                )
                # From now on the voice is known by its id, which spares working the language out again.
                (self._name, name), self._sample = json.loads(reply.stdout.splitlines()[-1]), ""
                with self._lock:
                    channel, sound = open_channel(SPEECH_CHANNEL), pygame.mixer.Sound(request["wave"])
                    if turn == self._turn:
                        channel.play(sound)
            self.problem = None
            log.log(logging.INFO if turn is None else logging.DEBUG, "the voice is %s", name)
        except pygame.error as error:
            self._fail(_no_sound(error))
        except subprocess.CalledProcessError as error:
            lines = error.stderr.decode(errors="replace").strip().splitlines()
            is_for_the_carer = lines and b"Traceback" not in error.stderr
            log.debug("%s", "\n".join(lines))
            self._fail(
                lines[-1] if is_for_the_carer else "the speech program failed. Try another voice in the settings"
            )
        except (OSError, ValueError, IndexError, subprocess.TimeoutExpired):
            self._fail("the speech program did not answer. Check that the disk is not full")

    def _fail(self, cause: str) -> None:
        self.problem = f"Nothing can be heard, so read the screen: {cause}."
        log.error("%s", self.problem)


def _no_sound(error: Exception) -> str:
    log.warning("%s", error)
    return "there is no loudspeaker. Plug one in, or check the computer's sound settings"
