"""One person's model, words, phrases, settings and text, in a folder that only this user can read."""

import logging
import os
import re
import shutil
import time
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from p300flow.decoding.language.model import NEURAL, is_built_in, neural_model
from p300flow.decoding.model.model import Model
from p300flow.server.errors import InputError
from p300flow.server.files import read_text, write_private
from p300flow.speller.window.settings import DEFAULTS, Settings
from p300flow.speller.window.settings_file import parse_settings

log = logging.getLogger(__name__)

PHRASES = """\
I cannot breathe well.
I need suction.
I am in pain. Please ask me where.
Please move me.
I need the toilet.
I am too hot.
I am too cold.
I need my medicine.
I would like a drink.
Please call someone.
Wait, I am writing.
Thank you.
"""
# What nobody wants offered by accident, in front of their family.
_NOT_OFFERED = (
    "sex sexy sexual sexually porn rape raped naked fuck fucked fucking shit bitch bastard whore slut cunt dick "
    "kill killed suicide murder die hate divorce"
)
BLOCKED = "# Words that are never offered, one on each line. The person can still spell them.\n" + "".join(
    f"{word}\n" for word in _NOT_OFFERED.split()
)
MODELS_KEPT = 10
# Begins the names of the models for one item at a time, to which a person responds otherwise than to a grid.
SINGLE = "single-"
# A calibration's recording and its model.
LEAST_FREE_BYTES = 50 << 20


def person_folder(name: str, *, is_simulated: bool) -> Path:
    """A simulated person's files are kept apart, so that they never spoil a real one's model."""
    import platformdirs

    # Many scripts write vowels as marks, which are no letters to a regular expression.
    letters = "".join(
        "a" if unicodedata.category(own) in ("Mn", "Mc") or own in "\u200c\u200d" else own for own in name
    )
    if not re.fullmatch(r"\w+(([-. '\u2019\u30fb]|\. )\w+)*", letters):
        raise InputError(
            f"the name {name!r} may hold only letters and digits, with a space, dot, dash or apostrophe between"
        )
    return platformdirs.user_data_path("p300flow", False) / ("simulated" if is_simulated else "people") / name


class PersonFiles:
    def __init__(self, folder: Path) -> None:
        self.folder, self.words, self._models = folder, folder / "words.txt", folder / "models"
        self._settings = folder / "settings.toml"
        try:
            folder.parent.mkdir(parents=True, exist_ok=True)
            folder.mkdir(0o700, exist_ok=True)
            # Others lose their rights. The owner's stay, so that a folder that was made read-only is not written.
            folder.chmod(folder.stat().st_mode & 0o700)
            self._models.mkdir(0o700, exist_ok=True)
            if not os.access(folder, os.W_OK):
                raise PermissionError(0, "it is read-only")
        except OSError as error:
            raise self._unwritable(error) from error
        for name, content in (("phrases.txt", PHRASES), ("blocked.txt", BLOCKED), ("settings.toml", DEFAULTS)):
            # With a full disk the person can still write, if they have been here before.
            with suppress(InputError) if name == "blocked.txt" else nullcontext():
                if not (folder / name).exists():
                    write_private(folder / name, content)

    def settings(self, other: Path | None = None) -> Settings:
        """A language's file is named from the settings' folder."""
        path = other or self._settings
        text = read_text(path)
        try:
            settings = parse_settings(text)
        except ValueError as error:
            raise InputError(f"{path}: {error}") from error
        if (model := neural_model(settings.language)) and (path.parent / model).is_dir():
            settings.language = f"{NEURAL}:{(path.parent / model).resolve()}"
        elif not is_built_in(settings.language):
            settings.language = str((path.parent / settings.language).resolve())
        return settings

    def disk_notice(self) -> str:
        is_low = shutil.disk_usage(self.folder).free < LEAST_FREE_BYTES
        return "The disk is nearly full. Make room on it, or what is learnt may be lost." * is_low

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Two spellers would overwrite each other's text. The system lets go of the lock if this one dies."""
        import filelock

        try:
            held = filelock.FileLock(self.folder / ".lock", timeout=0, mode=0o600).acquire()
        except filelock.Timeout as error:
            raise InputError(f"a speller is open for {self.folder.name} already. Use that one, or close it") from error
        except OSError as error:
            raise self._unwritable(error) from error
        with held:
            yield

    def _unwritable(self, error: OSError) -> InputError:
        return InputError(
            f"nothing can be saved in the folder {self.folder} ({error.strerror}). Check that it is yours, that it is "
            "not read-only, and that the disk has room"
        )

    def latest_model(self, *, singly: bool = False) -> Path | None:
        """The newest that found a response, or else the newest that opens.

        Each run adds one, so the oldest are deleted, but never the first.
        """
        own = (path for path in self._models.glob("*.model") if path.name.startswith(SINGLE) == singly)
        models = sorted(own, key=lambda path: path.stat().st_mtime_ns, reverse=True)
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

    def count_models(self) -> int:
        return len(list(self._models.glob("*.model")))

    def new_model(self, *, singly: bool = False) -> Path:
        return self._models / time.strftime(f"{SINGLE * singly}%Y%m%d-%H%M%S.model")
