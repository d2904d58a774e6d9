"""Plain data of any shape as bytes and back, for what a node keeps through a restart. It never leaves the machine."""

import sys
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Callable
from importlib import import_module
from typing import Any

import msgpack
import msgspec
import numpy as np

_ARRAY, _RECORD, _BOUNDED_DEQUE, _DEFAULTDICT, _FIRST_CONTAINER = range(5)
_CONTAINERS: list[tuple[type, Callable[[Any], Any]]] = [
    (tuple, list),
    (deque, list),
    (set, list),
    (frozenset, list),
    (Counter, dict),
    (OrderedDict, dict),
]


def pack(value: object) -> bytes:
    packed: bytes = msgpack.packb(value, default=_extension, strict_types=True)
    return packed


def unpack(packed: bytes) -> Any:
    return msgpack.unpackb(packed, ext_hook=_revive, strict_map_key=False)


def _extension(value: object) -> object:
    kind = type(value)
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        return msgpack.ExtType(_ARRAY, pack([value.dtype.str, list(value.shape), value.tobytes()]))
    if isinstance(value, msgspec.Struct):
        return msgpack.ExtType(_RECORD, pack([_name_of(kind), msgspec.structs.asdict(value)]))
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return msgpack.ExtType(_RECORD, pack([_name_of(kind), value._asdict()]))
    if isinstance(value, deque) and value.maxlen is not None:
        return msgpack.ExtType(_BOUNDED_DEQUE, pack([list(value), value.maxlen]))
    if kind is defaultdict and isinstance(value, defaultdict):
        return msgpack.ExtType(
            _DEFAULTDICT, pack([value.default_factory and _name_of(value.default_factory), dict(value)])
        )
    for code, (container, plain) in enumerate(_CONTAINERS, _FIRST_CONTAINER):
        if kind is container:
            return msgpack.ExtType(code, pack(plain(value)))
    raise TypeError(f"a {kind.__name__} is not plain data")


def _name_of(maker: Any) -> list[str]:
    module, name = getattr(maker, "__module__", ""), getattr(maker, "__name__", "")
    if getattr(sys.modules.get(module), name, None) is not maker:
        raise TypeError(f"{maker} cannot be found again by its name")
    return [module, name]


def _named(module: str, name: str) -> Any:
    return getattr(import_module(module), name)


def _revive(code: int, packed: bytes) -> object:
    content = unpack(packed)
    if code == _ARRAY:
        dtype, shape, data = content
        return np.frombuffer(data, dtype).reshape(shape).copy()
    if code == _RECORD:
        return _named(*content[0])(**content[1])
    if code == _BOUNDED_DEQUE:
        return deque(*content)
    if code == _DEFAULTDICT:
        factory, items = content
        return defaultdict(factory and _named(*factory), items)
    return _CONTAINERS[code - _FIRST_CONTAINER][0](content)
