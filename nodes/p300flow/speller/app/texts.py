"""A person's draft, utterances, phrases and blocked words, as files in their folder."""

import logging
import re
from contextlib import suppress
from pathlib import Path
from threading import RLock, Timer
from typing import Literal

import msgspec
from msgspec.structs import replace

from p300flow.server.errors import InputError
from p300flow.server.files import create_new, encoding_of, read_text, write_private
from p300flow.text.editor import MOST_DRAFT, MOST_KEPT, Editor, without_unknown
from p300flow.text.words import SENTENCE_MARKS, WIDE_MARKS, key, sentences

log = logging.getLogger(__name__)

RETRY_SECONDS = 1.0
MOST_SAID_BYTES = 256 << 20
# A dot that a digit follows is a decimal point.
_SENTENCE_BREAK = re.compile(f"[{SENTENCE_MARKS}]+ +|(?=[{WIDE_MARKS}])[{SENTENCE_MARKS}]+")


class _Saved(msgspec.Struct):
    version: Literal[1]
    editor: Editor


class PersonTexts:
    def __init__(self, folder: Path) -> None:
        self._folder, self._message, self._said = folder, folder / "message.txt", folder / "said.txt"
        self._steps = folder / "undo.json"
        self._lock, self._retry = RLock(), Timer(0, self._flush)
        self._unsaved: Editor | None = None
        self._unsaid: list[str] = []
        self.problem: str | None = None
        # For the carer, if the draft could not be opened as it was.
        self.notice = ""

    def load(self) -> tuple[Editor, list[str]]:
        """message.txt is the draft. If someone has changed it, there is nothing to undo."""
        draft = read_text(self._message).rstrip("\n").replace("\n", " ") if self._message.exists() else ""
        editor = Editor()
        with suppress(OSError, msgspec.DecodeError, RecursionError):
            editor = without_unknown(msgspec.json.decode(self._steps.read_bytes(), type=_Saved).editor)
        # Earlier releases kept such drafts only for Undo, which now expires.
        removed = tuple(step.before for step in editor.steps if step.action.kind in ("clear", "speak"))
        editor = replace(editor, kept=editor.kept or removed[-MOST_KEPT:])
        if editor.draft != draft or len(draft) > MOST_DRAFT:
            editor = Editor(self._shortened(draft), (), editor.is_calling, editor.kept)
        said = read_text(self._said, MOST_SAID_BYTES).split("\n") if self._said.exists() else []
        # This also tries the disk.
        self.save(editor)
        return editor, [line.strip() for line in said if line.strip()]

    def save(self, editor: Editor, utterance: str = "") -> None:
        with self._lock:
            self._unsaved = editor
            self._unsaid += [" ".join(utterance.splitlines())] * bool(utterance)
            self._flush()

    def close(self) -> None:
        with self._lock:
            self._flush()
            self._retry.cancel()
            if self._unsaved:
                log.error("this was not saved: %s", " / ".join([*self._unsaid, self._unsaved.text]))

    def phrases(self) -> list[str]:
        return [" ".join(line.split()) for line in self._read("phrases.txt").split("\n") if line.strip()]

    def blocked(self) -> set[str]:
        listed = re.sub(r"(?m)^\s*#.*", "", self._read("blocked.txt"))
        return {key(word) for sentence in sentences(listed) for word in sentence}

    def _read(self, name: str) -> str:
        try:
            return read_text(self._folder / name) if (self._folder / name).exists() else ""
        except InputError as error:
            log.warning("%s", error)
            return ""

    def _shortened(self, draft: str) -> str:
        """Its last whole sentences that fit, since half of one may say the opposite. All of it is kept in a file."""
        if len(draft) <= MOST_DRAFT:
            return draft
        try:
            write_private(path := create_new(self._folder / "earlier-message.txt"), draft)
        except OSError as error:
            raise InputError(f"cannot write in {self._folder}: {error.strerror}") from error
        self.notice = f"The message was too long to show, so only its end is here. All of it is in {path.name}."
        starts = (found.end() for found in _SENTENCE_BREAK.finditer(draft))
        return draft[next((start for start in starts if len(draft) - start <= MOST_DRAFT), len(draft)) :]

    def _flush(self) -> None:
        with self._lock:
            self._retry.cancel()
            if self._unsaved is None:
                return
            try:
                while self._unsaid:
                    _append_line(self._said, self._unsaid[0])
                    del self._unsaid[0]
                write_private(self._message, self._unsaved.text)
                write_private(self._steps, msgspec.json.encode(_Saved(1, self._unsaved)).decode())
                self._unsaved = self.problem = None
            except (InputError, OSError) as error:
                if not self.problem:
                    log.error("the text is not being kept: %s", error)
                self.problem = "The text cannot be saved. Make room on the disk, and it will be."
                self._retry = Timer(RETRY_SECONDS, self._flush)
                self._retry.daemon = True
                self._retry.start()


def _append_line(path: Path, line: str) -> None:
    """Whole or not at all, and in the encoding that an editor may have given the file."""
    path.touch(0o600)
    with path.open("rb+", buffering=0) as file:
        head = file.read(4)
        order = "-be" if head.startswith((b"\xfe", b"\0")) else "-le"
        encoding = {"utf-8-sig": "utf-8", "utf-16": f"utf-16{order}", "utf-32": f"utf-32{order}"}.get(
            kind := encoding_of(head), kind
        )
        end, size = "\n".encode(encoding), file.seek(0, 2)
        file.seek(max(0, size - len(end)))
        content = end * (file.read() not in (b"", end)) + line.encode(encoding) + end
        try:
            if file.write(content) != len(content):
                raise OSError(0, "No space left on device")
        except OSError:
            file.truncate(size)
            raise
