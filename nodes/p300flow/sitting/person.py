"""One person's model, words, phrases, settings and text, in a folder that only this user can read."""

import logging
import re
import time
from contextlib import suppress
from pathlib import Path

from p300flow.core.errors import InputError
from p300flow.core.files import read_text, replacing
from p300flow.graph.model import Model
from p300flow.language.model import is_built_in
from p300flow.speller.settings import DEFAULTS, Settings, parse_settings

log = logging.getLogger(__name__)

PHRASES = """\
Please call someone.
I am in pain.
Please move me.
I am too hot.
I am too cold.
I would like a drink.
Wait, I am writing.
Thank you.
"""
MODELS_KEPT = 10


def person_folder(name: str, *, is_simulated: bool) -> Path:
    """A simulated person's files are kept apart, so that they never spoil a real one's model."""
    import platformdirs

    if not re.fullmatch(r"\w+([-. ]\w+)*", name):
        raise InputError(
            f"the name {name!r} may hold only letters and digits, with single spaces, dots or dashes between"
        )
    return platformdirs.user_data_path("p300flow", False) / ("simulated" if is_simulated else "people") / name


class PersonFiles:
    def __init__(self, folder: Path) -> None:
        self.folder, self.words, self._models = folder, folder / "words.txt", folder / "models"
        self._message, self._phrases, self._settings = (
            folder / name for name in ("message.txt", "phrases.txt", "settings.toml")
        )
        try:
            folder.parent.mkdir(parents=True, exist_ok=True)
            folder.mkdir(0o700, exist_ok=True)
            folder.chmod(0o700)
            self._models.mkdir(0o700, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {folder}: {error.strerror}") from error
        for path, content in ((self._phrases, PHRASES), (self._settings, DEFAULTS)):
            if not path.exists():
                _write(path, content)
        self._has_failed = False

    def settings(self, other: Path | None = None) -> Settings:
        """A language's file is named from the settings' folder."""
        path = other or self._settings
        text = read_text(path)
        try:
            settings = parse_settings(text)
        except ValueError as error:
            raise InputError(f"{path}: {error}") from error
        if not is_built_in(settings.language):
            settings.language = str((path.parent / settings.language).resolve())
        return settings

    def phrases(self) -> list[str]:
        try:
            return [" ".join(line.split()) for line in read_text(self._phrases).split("\n") if line.strip()]
        except InputError as error:
            log.warning("%s", error)
            return []

    def message(self) -> str:
        return read_text(self._message).rstrip("\n").replace("\n", " ") if self._message.exists() else ""

    def save_message(self, text: str) -> None:
        try:
            _write(self._message, text)
        except InputError as error:
            if not self._has_failed:
                log.error("the text is not being kept: %s", error)
            self._has_failed = True

    def latest_model(self) -> Path | None:
        """The newest that found a response, or else the newest that opens.

        Each run adds one, so the oldest are deleted, but never the first.
        """
        models = sorted(self._models.glob("*.model"), key=lambda path: path.stat().st_mtime_ns, reverse=True)
        without_response = None
        for path in models:
            try:
                estimate = Model.load(path).estimate
            except InputError as error:
                log.warning("passing over a model: %s", error)
                continue
            if estimate.response_found is False:
                without_response = without_response or path
                continue
            for old in models[max(MODELS_KEPT, models.index(path) + 1) : -1]:
                with suppress(OSError):
                    old.unlink()
            return path
        return without_response

    def new_model(self) -> Path:
        return self._models / time.strftime("%Y%m%d-%H%M%S.model")


def _write(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.touch(0o600)
        scratch.write_text(text, "utf-8")
