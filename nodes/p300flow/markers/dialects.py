"""The dialects by name."""

import logging
from collections.abc import Iterator
from typing import Literal, TypeAlias, get_args

import msgspec

from p300flow.core.errors import InputError, suggest
from p300flow.core.frames import Frame
from p300flow.markers.codes import Codes
from p300flow.markers.dialect import Dialect
from p300flow.markers.essentials import Essentials
from p300flow.markers.json_markers import Json
from p300flow.markers.openvibe import OpenVibe

log = logging.getLogger(__name__)

AnyDialect: TypeAlias = OpenVibe | Essentials | Codes | Json
# A dialect's name, or an object with its name and its settings.
DialectSpec: TypeAlias = Literal["openvibe", "bci-essentials", "codes", "json"] | AnyDialect

DIALECTS: dict[str, type[Dialect]] = {kind.__struct_config__.tag: kind for kind in get_args(AnyDialect)}


def find_dialect(spec: str | Dialect) -> Dialect:
    """From a dialect's name, or from its settings as JSON text."""
    if isinstance(spec, Dialect):
        return spec
    if spec.lstrip().startswith("{"):
        try:
            dialect: Dialect = msgspec.json.decode(spec, type=AnyDialect)
        except msgspec.DecodeError as error:
            raise InputError(f"bad dialect {spec}: {error}") from error
        return dialect
    if spec not in DIALECTS:
        raise InputError(f"unknown dialect {spec!r}. {suggest(spec, DIALECTS)}")
    return DIALECTS[spec]()


def read_marker(reader: Dialect, marker: str, onset: float) -> Iterator[Frame]:
    """A malformed marker costs its trial, and nothing more."""
    try:
        yield from reader.read(marker, onset)
    except InputError as error:
        ending = list(reader.abort(onset, f"a marker was not understood: {error}"))
        reader.counts["markers not understood"] += 1
        if ending or reader.counts["markers not understood"] == 1:
            log.warning("the marker %r was not understood: %s", marker[:80], error)
        yield from ending
