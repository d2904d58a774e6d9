"""Refuses a bad argument of the public functions, with its name and its value."""

import inspect
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import wraps
from numbers import Integral
from os import PathLike
from typing import Any, TypeVar, cast

import msgspec

from p300flow.server.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])

_FLAG = re.compile(
    r"(?<=[\s`])--(?:(text|test-text|channels|layout|dialect|model|learn|calibrate|key|host|insecure)\b"
    r"|set ([\w.]+)=\w*)"
)
# An argument means the same in every function that has it. What only behaves like the right type will do.
_RULES: dict[str, tuple[Callable[[Any], object], str]] = {
    "text test_text host unit name node": (lambda value: isinstance(value, str), "text"),
    "repetitions step": (
        lambda value: isinstance(value, Integral) and int(value) > 0,
        "1 or more, and whole",
    ),
    "seed sitting calibrate": (lambda value: isinstance(value, Integral) and int(value) >= 0, "0 or more, and whole"),
    "rate": (lambda value: re.fullmatch(r"[\d.e+-]+", str(value)), "a number"),
    "path save_model record key": (lambda value: isinstance(value, str | PathLike) or hasattr(value, "seek"), "a path"),
    "model": (
        lambda value: isinstance(value, str | PathLike) or hasattr(value, "montage") or hasattr(value, "seek"),
        "a Model or a path",
    ),
    "file": (lambda value: isinstance(value, str | PathLike) or hasattr(value, "ch_names"), "a path or an MNE Raw"),
    "layout onsets trials targets": (lambda value: isinstance(value, Iterable), "text or a list"),
    "flashes": (lambda value: all(isinstance(flash, Iterable) for flash in value), "a list of lists"),
    "channels": (lambda value: all(isinstance(name, str | None) for name in value), "a list of names"),
    "dialect": (lambda value: isinstance(value, str | msgspec.Struct), "a name or a description"),
    "settings": (lambda value: isinstance(value, Mapping) and all(map(str.strip, value)), "a dict of NODE.KEY: value"),
    "stop": (lambda value: hasattr(value, "is_set"), "a threading.Event"),
}


def public(function: F) -> F:
    """The function as Python programs get it: it checks its arguments, and its errors say `text=` for `--text`."""
    signature = inspect.signature(function)

    def reworded(results: Iterator[Any]) -> Iterator[Any]:
        with _naming_arguments():
            yield from results

    @wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        for name, value in signature.bind(*arguments, **options).arguments.items():
            if value is not signature.parameters[name].default:
                check_by_name(name, value)
        with _naming_arguments():
            result = function(*arguments, **options)
        return reworded(result) if isinstance(result, Iterator) else result

    return cast(F, call)


def check_by_name(name: str, value: object) -> None:
    for names, (is_good, wanted) in _RULES.items():
        with suppress(TypeError):
            if name not in names.split() or isinstance(value, Iterator) or is_good(value):
                continue
        raise InputError(f"{name} cannot be {value!r:.200}. It must be {wanted}")


@contextmanager
def _naming_arguments() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.args = (_FLAG.sub(_as_argument, str(error)),)
        raise


def _as_argument(flag: re.Match[str]) -> str:
    return f"settings={{{flag[2]!r}: ...}}" if flag[2] else f"{flag[1].replace('-', '_')}="
