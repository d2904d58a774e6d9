"""The options that would read a file's markers."""

from p300flow.server.errors import InputError, pasteable
from p300flow.trials.markers.inference import Markers, guess_layout, infer


def without_a_layout(markers: Markers) -> str | None:
    """The options that would read markers for which no layout was given, if they look like a speller's."""
    if (layout := guess_layout(markers)) is None:
        return None
    try:
        description = infer(markers, layout).description
    except InputError:
        return None
    return f"--layout {layout.rows}x{layout.columns} --dialect {pasteable(str(description))}"
