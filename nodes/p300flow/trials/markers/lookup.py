"""The dialects by name."""

import logging
from collections.abc import Iterator
from typing import TypeAlias, get_args

import msgspec

from p300flow.server.errors import InputError, suggest
from p300flow.server.frames import Frame
from p300flow.trials.markers.codes import Codes
from p300flow.trials.markers.described import Described
from p300flow.trials.markers.dialect import Dialect
from p300flow.trials.markers.essentials import Essentials
from p300flow.trials.markers.json_markers import Json
from p300flow.trials.markers.openvibe import OpenVibe
from p300flow.trials.reasons import because

log = logging.getLogger(__name__)

AnyDialect: TypeAlias = OpenVibe | Essentials | Codes | Json | Described
# What `find_dialect` reads, or an object with a dialect's name and its settings.
DialectSpec: TypeAlias = str | AnyDialect

DIALECTS: dict[str, type[Dialect]] = {kind.__struct_config__.tag: kind for kind in get_args(AnyDialect)}


def find_dialect(spec: str | Dialect) -> Dialect:
    """From a dialect's name, a description such as `rows=1..6,columns=7..12`, a name with settings such as
    `codes,order=columns`, or JSON text.
    """
    if isinstance(spec, Dialect):
        return spec
    if spec.lstrip().startswith("{"):
        try:
            dialect: Dialect = msgspec.json.decode(spec, type=AnyDialect)
        except (msgspec.DecodeError, RecursionError) as error:
            raise InputError(f"bad dialect {spec[:200]}: {error}") from error
        return dialect
    name, *pairs = (part.strip() for part in spec.split(","))
    if "=" in name:
        name, pairs = "described", [name, *pairs]
    if name not in DIALECTS:
        raise InputError(f"unknown dialect {name!r}. {suggest(name, DIALECTS)}")
    settings, keys = {}, DIALECTS[name].__struct_encode_fields__
    for key, equals, value in (pair.partition("=") for pair in pairs if pair):
        if not equals:
            raise InputError(f"bad dialect {spec}: {key!r} is not written KEY=VALUE; a list of values is 1/2/3")
        if key not in keys or key in settings:
            raise InputError(
                f"bad dialect {spec}: {key!r} is {'repeated' if key in keys else f'unknown. {suggest(key, keys)}'}"
            )
        settings[key] = value
    try:
        return msgspec.convert(settings, DIALECTS[name], strict=False)
    except msgspec.ValidationError as error:
        raise InputError(f"bad dialect {spec}: {error}") from error


def read_marker(reader: Dialect, marker: str, onset: float) -> Iterator[Frame]:
    """A malformed marker costs its trial, and nothing more."""
    # Only a description can say which of several channels to read, and JSON may have tabs of its own.
    if not isinstance(reader, Described | Json):
        marker = marker.partition("\t")[0]
    try:
        yield from reader.read(marker, onset)
    except InputError as error:
        ending = list(reader.abort(onset, because("broken_off", f"a marker was not understood: {error}")))
        reader.counts["markers not understood"] += 1
        if ending or reader.counts["markers not understood"] == 1:
            log.warning("the marker %r was not understood: %s", marker[:80], error)
        yield from ending
