"""The two ways in which a command fails."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any

_FLAG = re.compile(
    r"(?<=[\s`])--(?:(text|test-text|channels|layout|dialect|model|learn|calibrate|key|host|insecure)\b"
    r"|set ([\w.]+)=\w*)"
)


class InputError(ValueError):
    """A file, graph, model, stream or argument is not usable. The message names the cause."""


class RunError(RuntimeError):
    """A graph that was running could not go on."""


def naming_arguments(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function as Python programs get it: its errors say `text=` where a command's say `--text`."""

    @contextmanager
    def rewording() -> Iterator[None]:
        try:
            yield
        except InputError as error:
            error.args = (_FLAG.sub(_as_argument, str(error)),)
            raise

    def reworded(results: Iterator[Any]) -> Iterator[Any]:
        with rewording():
            yield from results

    @wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        with rewording():
            result = function(*arguments, **options)
        return reworded(result) if isinstance(result, Iterator) else result

    return call


def _as_argument(flag: re.Match[str]) -> str:
    return f"settings={{{flag[2]!r}: ...}}" if flag[2] else f"{flag[1].replace('-', '_')}="


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest valid spelling, or else all of them."""
    import difflib

    valid = list(choices)
    if nearest := difflib.get_close_matches(word.casefold(), valid, n=1):
        return f"Did you mean {nearest[0]!r}?"
    return f"Choose from: {', '.join(valid)}." if valid else "It has none."
