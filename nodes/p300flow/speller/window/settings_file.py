"""Reads a settings file, and says in a carer's words what is wrong with it."""

import difflib
import re
import tomllib
from typing import Any

import msgspec

from p300flow.speller.window.settings import DEFAULTS, Settings

_SMART_QUOTES = re.compile("[\u2018\u2019\u201c\u201d\u201e\u00ab\u00bb]")
_ODD_SPACES = re.compile("[\u00a0\u2000-\u200b\u202f\u3000\ufeff]")
_COLOUR = 'a colour in quotes, such as "#ffc040"'
_WANTED = {
    "version": "1, or the file is from a later p300flow",
    "grid": 'a list of rows in quotes, such as ["A B", "C D"]',
    "interval": "a number of seconds from 0.06 to 2",
    "single_interval": "a number of seconds from 0.06 to 2",
    "one_at_a_time": "true or false",
    "pause": "a number of seconds from 0.5 to 60",
    "dark_rest": "a number of seconds, or inf",
    "planned": "true or false",
    "confidence": 'a number from 0.5 to 0.999, or "fastest"',
    "chance": "a number from 0.000001 to 0.5",
    "screen": "a whole number from 1 on",
    "size": "a number from 0.5 to 2",
    "labels": 'a line [labels], and below it lines such as YES = "Oui"',
} | dict.fromkeys(("background", "dim", "lit", "accent"), _COLOUR)


def parse_settings(text: str) -> Settings:
    """What the text leaves out keeps its default. Raises ValueError if it is malformed."""
    try:
        given = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(_malformed(text, str(error))) from error
    except RecursionError as error:
        raise ValueError("it has far too many brackets inside each other") from error
    types = {field.name: field.type for field in msgspec.structs.fields(Settings)}
    labels = given.get("labels")
    for name in sorted(types.keys() & labels.keys()) if isinstance(labels, dict) else ():
        raise ValueError(f"the setting {name} stands below the line [labels]. Move it above that line")
    for name, value in given.items():
        if name not in types:
            meant = "".join(f" Did you mean {near}?" for near in difflib.get_close_matches(name, types, 1))
            raise ValueError(f"there is no setting called {name}.{meant}")
        _check(name, value, types[name])
    return Settings(
        **{name: msgspec.convert(value, types[name]) for name, value in (tomllib.loads(DEFAULTS) | given).items()}
    )


def _check(name: str, value: object, kind: Any) -> None:
    try:
        msgspec.convert(value, kind)
    except msgspec.ValidationError as error:
        is_quoted = isinstance(value, str) and re.fullmatch(r"[\d.,]+|true|false|inf", value.strip(), re.IGNORECASE)
        advice = f", written without quotes, as in {name} = {str(value).strip().lower().replace(',', '.')}"
        raise ValueError(f"{name} must be {_WANTED.get(name, 'a text in quotes')}{advice * bool(is_quoted)}") from error


def _malformed(text: str, complaint: str) -> str:
    lines, found = text.split("\n"), re.search(r"at line (\d+)", complaint)
    number = int(found[1]) if found else len(text.rstrip().split("\n"))
    line = lines[number - 1]
    if _SMART_QUOTES.search(line):
        advice = 'has curly quotes, as a word processor makes them. Type straight ones (") in their place'
    elif _ODD_SPACES.search(line):
        advice = "has a no-break space, which looks like any other. Delete its spaces and type them again"
    elif "overwrite" in complaint or "twice" in complaint:
        advice = "sets what an earlier line has set. Delete one of the two"
    elif "\\" in line:
        advice = "has a backslash between double quotes. Use single quotes (') for such a text"
    else:
        advice = 'cannot be understood. A setting looks like pause = 2.5 or voice = "de"'
    return f"line {number} ({' '.join(line.split())[:60]}) {advice}"
