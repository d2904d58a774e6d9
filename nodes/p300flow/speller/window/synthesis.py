"""Turns a text into a WAV file with one of the system's voices, in a process of its own.

A speech engine would hold up the flashes, and may crash. This reads a JSON request on its input, and prints the id of
the voice that it used. If it fails, its last line of errors is for the carer.
"""

import json
import re
import sys
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

MOST_SECONDS = 15
WORDS_A_MINUTE = 160
# Languages that engines list under another code than the one that names them.
OTHER_CODES = {"no": "nb", "zh": "cmn"}


def choose_voice(voices: Sequence[Any], usual: str, name: str, language: str) -> Any | None:
    """The voice that best fits that name or code, or else the language. A tie goes to the system's usual voice."""
    wanted = (name or language).casefold()

    def speaks(voice: Any, code: str) -> bool:
        codes = [re.sub("[^a-z]+", "-", str(own).casefold()).strip("-") for own in voice.languages or ()]
        return any(f"{own}-".startswith((f"{code}-", f"{OTHER_CODES.get(code)}-")) for own in codes)

    def fit(voice: Any) -> tuple[bool, ...]:
        own = voice.name.casefold()
        is_named = bool(name) and wanted in own
        # In "Chinese (Mandarin, latin as English)", what stands in brackets is not the voice's language.
        is_main = is_named and re.search(rf"\b{re.escape(wanted)}", own.partition("(")[0]) is not None
        return name in (voice.id, voice.name), speaks(voice, wanted), is_main, is_named

    fitting = [voice for voice in voices if any(fit(voice))]
    # Any voice can read English after a fashion, which is better than silence. Most cannot read another script at all.
    fitting = fitting or [voice for voice in voices if voice.id == usual and not name and language == "en"]
    return max(fitting, key=lambda voice: (fit(voice), speaks(voice, language), voice.id == usual), default=None)


def as_wave(recorded: Path, wave: Path) -> None:
    """Engines write what they like, whatever the file is called: AIFF-C on macOS."""
    import soundfile

    samples, rate = soundfile.read(recorded, dtype="int16")
    soundfile.write(wave, samples, rate, "PCM_16", format="WAV")


def _record(text: str, wave: Path, name: str, sample: str) -> str:
    """sample: some text in the language, or none for English."""
    import pyttsx3

    try:
        engine = pyttsx3.init()
    except (OSError, RuntimeError, ImportError):
        sys.exit("no speech program is installed. On Linux, install the package espeak-ng")
    language, voices = _language_of(sample) if sample else "en", engine.getProperty("voices")
    if (voice := choose_voice(voices, engine.getProperty("voice"), name, language)) is None:
        wanted = f"is called {name!r}" if name else f"speaks the language {language!r}"
        sys.exit(f"no voice {wanted}. Install one, or name another voice in the settings")
    finished, recorded = threading.Event(), wave.with_stem("recorded")
    engine.setProperty("voice", voice.id)
    engine.setProperty("rate", WORDS_A_MINUTE)
    engine.connect("finished-utterance", lambda name, completed: finished.set())
    engine.save_to_file(text, str(recorded))
    engine.runAndWait()
    finished.wait(MOST_SECONDS)
    as_wave(recorded, wave)
    return json.dumps([voice.id, voice.name])


def _language_of(sample: str) -> str:
    import py3langid

    return str(py3langid.classify(sample)[0])


if __name__ == "__main__":
    request = json.load(sys.stdin)
    print(_record(request["text"], Path(request["wave"]), request["name"], request["sample"]))
