"""The two ways in which a command fails, and help with saying why."""

import os
import re
import shlex
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A file, graph, model, stream or argument is not usable. The message names the cause."""


class RunError(RuntimeError):
    """A graph that was running could not go on."""


@contextmanager
def blaming(culprit: object) -> Iterator[None]:
    """Puts the name of a file, a node or a person before the message of an InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{culprit}: {error}") from error


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest valid spelling, or else all of them."""
    import difflib

    valid = list(choices)
    if nearest := difflib.get_close_matches(str(word).casefold(), valid, n=1):
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from: {', '.join(valid)}." if valid else "It has none."


def pasteable(argument: object) -> str:
    """Quoted for a shell. Double quotes are the ones that cmd.exe, PowerShell and POSIX shells all know."""
    if re.fullmatch(r"[\w.,=/:+-]+", text := str(argument)):
        return text
    if os.name == "posix" and re.search(r'["$`!\\]', text):
        return shlex.quote(text)
    return '"{}"'.format(text.replace('"', '\\"'))
