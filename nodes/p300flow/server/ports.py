"""What a port carries.

A node declares that by a word such as `signal`, or by frame classes. A graph turns either into a *kind*, which is
text that can be sent to a process: words and `module:Class` names, with `+` between them.
"""

import sys
from functools import reduce
from importlib import import_module
from types import UnionType
from typing import Any, NamedTuple, TypeAlias, Union, get_args

import msgspec
import numpy as np

from p300flow.catalogue import PORT_KINDS
from p300flow.server.errors import InputError, suggest
from p300flow.server.frames import Chunk, Clock, Description, End, Frame, Gap, Repair, Revision
from p300flow.server.plain import decode_array

Classes: TypeAlias = tuple[type[Frame], ...]
Declared: TypeAlias = str | type[Frame] | Classes | UnionType


class Carried(NamedTuple):
    frames: Classes
    # Those on which a sink never acts twice, even if it is restarted.
    results: Classes = ()
    # Those that go on from a node with one input even if it does not yield them, since it may not know them.
    passed_on: Classes = ()


EVERYWHERE = Carried((Description, Revision, Gap, End))
SIGNAL = Carried((Chunk, Clock, Repair), passed_on=(Clock,))


def carried(kind: str) -> Carried:
    """Imports the modules that the kind names, so it must come from a graph, and never from a message."""
    parts = [EVERYWHERE]
    for member in kind.split("+"):
        found = _named(PORT_KINDS.get(member, member))
        parts.append(found if isinstance(found, Carried) else Carried((found, Clock), (found,), (Clock,)))
    return Carried(*(tuple(dict.fromkeys(sum(classes, ()))) for classes in zip(*parts, strict=True)))


def frame_decoder(kind: str) -> "msgspec.msgpack.Decoder[Frame]":
    """Reads the frames of that kind from msgpack, and refuses any other."""
    any_of_them: Any = Union[carried(kind).frames]  # noqa: UP007
    return msgspec.msgpack.Decoder(any_of_them, dec_hook=decode_array)


def is_at_hand(member: str) -> bool:
    """Whether one member of a kind is a word, or a class that is loaded already."""
    return member in PORT_KINDS or member.partition(":")[0] in sys.modules


def kind_of_output(declared: Declared) -> str:
    if isinstance(declared, str):
        if declared not in PORT_KINDS:
            raise InputError(f"no port carries {declared!r}. {suggest(declared, PORT_KINDS)}")
        return declared
    classes = _classes(declared)
    if not (members := {_member(own) for own in classes if own not in (Frame, Clock, *EVERYWHERE.frames)}):
        raise InputError(f"an output cannot carry only {written(declared)}; name a subclass of Frame of your own")
    kind = "+".join(sorted(members))
    try:
        frame_decoder(kind)
    except TypeError as error:
        raise InputError(f"its frames {written(declared)} cannot be told apart or read: {error}") from error
    return kind


def accepts(declared: Declared, kind: str) -> bool:
    """Whether an input takes all that an output of that kind gives."""
    if isinstance(declared, str):
        return kind in declared.split("|")
    classes = _classes(declared)
    words = set(map(_word_for, classes))
    return Frame in classes or all(
        member in words if member in PORT_KINDS else issubclass(_named(member), classes) for member in kind.split("+")
    )


def main_kind(kind: str) -> str:
    """The word of a kind that has one, whatever other frames it has been given to carry."""
    return next((member for member in kind.split("+") if member in PORT_KINDS), kind)


def written(declared: Declared) -> str:
    """A declaration or a kind, as users are shown it."""
    if isinstance(declared, str):
        return " and ".join(member.rpartition(":")[2] for member in declared.split("+")).replace("|", " or ")
    return " and ".join(own.__qualname__ for own in _classes(declared))


def _classes(declared: object) -> Classes:
    classes = tuple(declared) if isinstance(declared, tuple | list) else get_args(declared) or (declared,)
    if not all(isinstance(own, type) and issubclass(own, Frame) for own in classes):
        raise InputError(f"a port carries one of {', '.join(PORT_KINDS)} or subclasses of Frame, not {declared!r}")
    return classes


def _word_for(frame: type[Frame]) -> str | None:
    """A frame that has a word, such as Chunk, stands for all that the word does."""
    if not frame.__module__.startswith("p300flow."):
        return None
    return next((word for word in PORT_KINDS if frame in carried(word).frames), None)


def _member(frame: type[Frame]) -> str:
    if word := _word_for(frame):
        return word
    if "<locals>" in frame.__qualname__:
        raise InputError(f"the frame {frame.__name__} must be defined at the top of a module, for others to find it")
    for field in msgspec.structs.fields(frame):
        if foreign := _foreign_class(msgspec.inspect.type_info(field.type), set()):
            raise InputError(
                f"the field {frame.__name__}.{field.name} holds a {foreign.__name__}, which cannot be sent. "
                "Use numbers, text, arrays, containers or msgspec structs"
            )
    return f"{frame.__module__}:{frame.__qualname__}"


def _foreign_class(described: object, seen: set[int]) -> type | None:
    """The first class in one of msgspec's descriptions of a type that neither it nor we can encode."""
    if isinstance(described, msgspec.inspect.CustomType):
        return None if described.cls is np.ndarray else described.cls
    if id(described) in seen or not isinstance(described, msgspec.Struct | tuple):
        return None
    seen.add(id(described))
    parts = described if isinstance(described, tuple) else msgspec.structs.astuple(described)
    return next(filter(None, (_foreign_class(part, seen) for part in parts)), None)


def _named(name: str) -> Any:
    module, _, path = name.partition(":")
    return reduce(getattr, path.split("."), import_module(module))
