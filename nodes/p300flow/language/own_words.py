"""The file of what a person has written: plain text, with a message on each line."""

import os
import re
from pathlib import Path

from p300flow.core.errors import InputError
from p300flow.core.files import read_text, replacing

VERSION = 1
HEADING = f"# p300flow words, version {VERSION}. Words are predicted from these lines. Change or delete any of them."
MOST_BYTES = 16 << 20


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
    """Whole or not at all, and for this user's eyes only."""
    with replacing(path) as scratch, open(scratch, "w", encoding="utf-8", opener=_private) as file:
        file.writelines(f"{line}\n" for line in (HEADING, *lines))


def _private(name: str, flags: int) -> int:
    return os.open(name, flags, 0o600)
