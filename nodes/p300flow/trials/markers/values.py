"""How a description writes marker values: `7`, `1..6`, `row1..row6`, `1/2/4/8`, `note*` and `target_@`."""

import re
from collections.abc import Sequence

from p300flow.server.errors import InputError
from p300flow.trials.layout import MAX_CELLS
from p300flow.trials.markers.dialect import whole_number

# All of these count as one `_`, so that a description needs none of them.
_SEPARATORS = r"[\s,/=_]+"
_NUMBERED = re.compile(r"(.*?)(\d+)(\D*)", re.DOTALL)


def written(marker: str) -> str:
    """A marker as a description writes it."""
    number = whole_number(marker)
    return joined(marker.strip()) if number is None else str(number)


def joined(text: str) -> str:
    return re.sub(_SEPARATORS, "_", text)


def key(marker: str) -> str:
    """What is compared: case, separators and leading zeros aside."""
    return re.sub(r"(?<!\d)0+(?=\d)", "", written(marker).casefold())


def numbered(value: str) -> tuple[str, int, str] | None:
    """`row3` as ("row", 3, "")."""
    match = _NUMBERED.fullmatch(value) if len(value) < 100 else None
    return (match[1], int(match[2]), match[3]) if match else None


def expand(values: str | int | None) -> list[str]:
    expanded = []
    for part in filter(None, str("" if values is None else values).split("/")):
        first, dots, last = part.partition("..")
        if not dots:
            expanded.append(part)
            continue
        start, stop = numbered(first), numbered(last)
        if not start or not stop or start[::2] != stop[::2] or abs(stop[1] - start[1]) >= MAX_CELLS:
            raise InputError(f"{part!r} is not a range such as 1..6 or row1..row6")
        step, digits = 1 if stop[1] >= start[1] else -1, min(len(first), len(last)) - len(start[0] + start[2])
        expanded += [f"{start[0]}{number:0{digits}}{start[2]}" for number in range(start[1], stop[1] + step, step)]
    return expanded


def compress(values: Sequence[str]) -> str:
    """The inverse of `expand`."""
    whole = f"{values[0]}..{values[-1]}"
    try:
        return whole if len(values) > 2 and expand(whole) == list(values) else "/".join(values)
    except InputError:
        return "/".join(values)


def pattern(values: str | int | None) -> re.Pattern[str]:
    """Matches any of those values, in which `*` is anything and `@` is captured. With no values it matches nothing."""
    meanings = {"*": ".*", "@": "(.+?)", "_": _SEPARATORS}
    options = ("".join(meanings.get(part) or re.escape(part) for part in value) for value in expand(values))
    return re.compile("|".join(options) or "(?!)", re.IGNORECASE | re.DOTALL)


def fields(marker: str) -> list[str]:
    """A marker's channels, which arrive with tabs between them, or the parts of one that holds several."""
    return [field.strip() for field in (marker.split("\t") if "\t" in marker else re.split("[,;]", marker))]
