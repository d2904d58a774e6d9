"""A node's state as bytes, so that it can go on after a restart. Only plain data is saved."""

import sys
from collections import Counter, deque
from collections.abc import Callable
from typing import Any

import msgpack
import msgspec
import numpy as np

from p300flow.runtime.worker.stage import Stage

_ARRAY, _STRUCT, _FIRST_CONTAINER = 0, 1, 2
_CONTAINERS: list[tuple[type, Callable[[Any], Any]]] = [
    (tuple, list),
    (deque, list),
    (set, list),
    (frozenset, list),
    (Counter, dict),
]


def save(stage: Stage) -> bytes:
    attributes: dict[str, bytes | None] = {}
    for name, value in vars(stage.node).items():
        try:
            attributes[name] = _pack(value)
        except (TypeError, ValueError, OverflowError):
            attributes[name] = None
    return _pack([attributes, stage.open_inputs, stage.conformers])


def restore(stage: Stage, state: bytes, describe: Callable[[], None]) -> None:
    """`describe` shows the node its streams' descriptions again, from which it rebuilds what was not saved."""
    attributes, open_inputs, conformers = _unpack(state)
    lacks_state = any(packed is None and not hasattr(stage.node, name) for name, packed in attributes.items())
    if lacks_state or stage.node.described_after_restart:
        describe()
    stage.open_inputs, stage.conformers = open_inputs, conformers
    vars(stage.node).update({name: _unpack(packed) for name, packed in attributes.items() if packed})


def _pack(value: object) -> bytes:
    packed: bytes = msgpack.packb(value, default=_extension, strict_types=True)
    return packed


def _unpack(packed: bytes) -> Any:
    return msgpack.unpackb(packed, ext_hook=_revive, strict_map_key=False)


def _extension(value: object) -> object:
    kind = type(value)
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        return msgpack.ExtType(_ARRAY, _pack([value.dtype.str, list(value.shape), value.tobytes()]))
    if isinstance(value, msgspec.Struct) and getattr(sys.modules[kind.__module__], kind.__name__, None) is kind:
        return msgpack.ExtType(_STRUCT, _pack([kind.__module__, kind.__name__, msgspec.structs.asdict(value)]))
    if isinstance(value, deque) and value.maxlen is not None:
        return msgpack.ExtType(_FIRST_CONTAINER + len(_CONTAINERS), _pack([list(value), value.maxlen]))
    for code, (container, plain) in enumerate(_CONTAINERS, _FIRST_CONTAINER):
        if kind is container:
            return msgpack.ExtType(code, _pack(plain(value)))
    raise TypeError(f"a {kind.__name__} is not plain data")


def _revive(code: int, packed: bytes) -> object:
    content = _unpack(packed)
    if code == _ARRAY:
        dtype, shape, data = content
        return np.frombuffer(data, dtype).reshape(shape).copy()
    if code == _STRUCT:
        module, name, fields = content
        return getattr(sys.modules[module], name)(**fields)
    if code == _FIRST_CONTAINER + len(_CONTAINERS):
        return deque(*content)
    return _CONTAINERS[code - _FIRST_CONTAINER][0](content)
