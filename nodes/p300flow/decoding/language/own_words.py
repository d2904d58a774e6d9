"""The file of what a person has written: plain text, with a message on each line."""

import logging
import re
from pathlib import Path

import msgspec

from p300flow.server.errors import InputError
from p300flow.server.files import read_text, write_private

log = logging.getLogger(__name__)

VERSION = 1
HEADING = f"# p300flow words, version {VERSION}. Words are predicted from these lines. Change or delete any of them."
MOST_BYTES = 16 << 20


class OwnLine(msgspec.Struct, frozen=True):
    """How the open message stands in the file."""

    # What was last written for it, if anything.
    text: str = ""
    # How many of its first words are in a line that someone has since changed or deleted, and are not written again.
    n_edited: int = 0


class OwnWords:
    """Keeps the open message's line up to date, and leaves every other line as it finds it."""

    def __init__(self, path: Path) -> None:
        self._path, self._stamp = path, _stamp(path)
        self.lines = read_own_words(path)
        self._has_failed = False

    def resume(self, text: str) -> OwnLine:
        """For a message that was begun in an earlier run, or has been brought back, so that it counts once."""
        words, last = text.split(), "".join(self.lines[-1:]).split()
        if (line := " ".join(words)) in self.lines:
            return OwnLine(line)
        if last and words[: len(last)] == last:
            return OwnLine(self.lines[-1])
        is_edited = 2 * len(set(words) & set(last)) >= min(len(words), len(last)) > 0
        return OwnLine("", len(words) * is_edited)

    def keep(self, line: OwnLine, text: str) -> OwnLine:
        """Let that text stand for the open message, so that a word that is deleted from it goes from the file too."""
        try:
            if (stamp := _stamp(self._path)) != self._stamp:
                self.lines, self._stamp = read_own_words(self._path), stamp
            lines, kept = _with_message(self.lines, line, text.split())
            if lines != self.lines:
                write_own_words(self._path, lines)
                self.lines, self._stamp, self._has_failed = lines, _stamp(self._path), False
        except InputError as error:
            if not self._has_failed:
                log.error("the person's words are not being kept: %s", error)
            self._has_failed = True
            return line
        return kept


def _with_message(lines: list[str], line: OwnLine, words: list[str]) -> tuple[list[str], OwnLine]:
    n_edited, place = line.n_edited, len(lines)
    text, last = " ".join(words[n_edited:]), "".join(lines[-1:])
    if line.text in lines:
        place -= 1 + lines[::-1].index(line.text)
    elif line.text and text and f"{last} ".startswith(f"{text} "):
        # A restarted voter is going over what it has written once already.
        return lines, OwnLine(text, n_edited) if last == text else line
    else:
        n_edited += len(line.text.split())
    kept = OwnLine(" ".join(words[n_edited:]), min(n_edited, len(words)))
    return [*lines[:place], *filter(None, [kept.text]), *lines[place + 1 :]], kept


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def read_own_words(path: Path) -> list[str]:
    """Any .txt file will do, and so will no file at all."""
    lines = read_text(path, MOST_BYTES).split("\n") if path.exists() else []
    if lines and (heading := re.match(r"# p300flow words, version (\d+)", lines[0])):
        if int(heading[1]) != VERSION:
            raise InputError(f"{path} has version {heading[1]}, and this p300flow reads version {VERSION}")
        del lines[0]
    elif any(lines) and (path.suffix.casefold() != ".txt" or any("\0" in line for line in lines)):
        raise InputError(f"{path} exists, and is not a text file of words. Choose another name")
    return [line for line in lines if line.strip()]


def write_own_words(path: Path, lines: list[str]) -> None:
    write_private(path, "".join(f"{line}\n" for line in (HEADING, *lines)))
