"""Printing a description so that it can be pasted into any shell."""

import re

from p300flow.core.errors import InputError
from p300flow.markers.inference import Markers, guess_layout, infer


def pasteable(option: str) -> str:
    """Double quotes are the ones that cmd.exe, PowerShell and POSIX shells all know."""
    return option if re.fullmatch(r"[\w.,=/:+-]+", option) else f'"{option}"'


def without_a_layout(markers: Markers) -> str | None:
    """The options that would read markers for which no layout was given, if they look like a speller's."""
    if (layout := guess_layout(markers)) is None:
        return None
    try:
        description = infer(markers, layout).description
    except InputError:
        return None
    return f"--layout {layout.rows}x{layout.columns} --dialect {pasteable(str(description))}"
