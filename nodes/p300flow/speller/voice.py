"""Speech by the system's voice, with no network.

A process of its own makes the sound, since a speech engine would hold up the flashes, and may crash.
"""

import subprocess
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

MOST_SECONDS = 30


class Voice:
    def __init__(self, name: str) -> None:
        self._name, self._speaker = name, ThreadPoolExecutor(1)
        # Why the last text could not be spoken.
        self.problem: str | None = None

    def say(self, text: str) -> None:
        # Engines spell out a word in capitals.
        self._speaker.submit(self._speak, text.lower() if text.isupper() else text)

    def close(self) -> None:
        self._speaker.shutdown()

    def _speak(self, text: str) -> None:
        import pygame

        try:
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "speech.wav")
                command = (sys.executable, "-P", "-m", __name__, str(path), self._name)
                subprocess.run(command, input=text.encode(), capture_output=True, check=True, timeout=MOST_SECONDS)
                pygame.mixer.init()
                sound = pygame.mixer.Sound(path)
            sound.play()
            pygame.time.wait(round(1000 * sound.get_length()) + 200)
            self.problem = None
        except (OSError, subprocess.SubprocessError, pygame.error) as error:
            complaint = getattr(error, "stderr", None)
            cause = complaint.decode(errors="replace").strip().splitlines()[-1] if complaint else error
            self.problem = f"That could not be spoken: {cause}"


def _record(text: str, path: str, name: str) -> None:
    import pyttsx3

    engine, finished = pyttsx3.init(), threading.Event()
    if name:
        voices = [voice for voice in engine.getProperty("voices") if name.casefold() in voice.name.casefold()]
        if not voices:
            sys.exit(f"no voice's name has {name!r} in it")
        engine.setProperty("voice", voices[0].id)
    engine.setProperty("rate", 160)
    engine.connect("finished-utterance", lambda name, completed: finished.set())
    engine.save_to_file(text, path)
    engine.runAndWait()
    finished.wait(MOST_SECONDS / 2)


if __name__ == "__main__":
    _record(sys.stdin.buffer.read().decode(), *sys.argv[1:])
