"""A node's state as bytes, so that it can go on after a restart. Only plain data is saved."""

import logging
import sys
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Callable
from importlib import import_module
from typing import Any

import msgpack
import msgspec
import numpy as np

from p300flow.server.worker.stage import Stage

log = logging.getLogger(__name__)

_ARRAY, _RECORD, _BOUNDED_DEQUE, _DEFAULTDICT, _FIRST_CONTAINER = range(5)
_CONTAINERS: list[tuple[type, Callable[[Any], Any]]] = [
    (tuple, list),
    (deque, list),
    (set, list),
    (frozenset, list),
    (Counter, dict),
    (OrderedDict, dict),
]


def save(stage: Stage) -> bytes:
    attributes: dict[str, bytes | None] = {}
    for name, value in vars(stage.node).items():
        try:
            # A lambda cannot be saved, but the restarted node makes the same one again.
            has_lambda = type(value) is defaultdict and getattr(value.default_factory, "__name__", "") == "<lambda>"
            attributes[name] = _pack(defaultdict(None, value) if has_lambda else value)
        except (TypeError, ValueError, OverflowError):
            attributes[name] = None
    return _pack([attributes, stage.state])


def restore(stage: Stage, state: bytes) -> None:
    """The node may be shown its streams' descriptions again, from which it rebuilds what was not saved."""
    attributes, own = _unpack(state)
    lacks_state = any(packed is None and not hasattr(stage.node, name) for name, packed in attributes.items())
    if lacks_state or stage.node.described_after_restart:
        for port, description in own.descriptions.items():
            stage.feed(description, port)
    stage.state = own
    if own.settings:
        stage.apply(own.settings)
    # The nodes that come with p300flow make the rest again, from their parameters and their streams' descriptions.
    is_ours = type(stage.node).__module__.startswith("p300flow.")
    for name, packed in attributes.items():
        value, fresh = packed and _unpack(packed), vars(stage.node).get(name)
        lacks_factory = type(value) is defaultdict and value.default_factory is None
        if lacks_factory and type(fresh) is defaultdict:
            value.default_factory, lacks_factory = fresh.default_factory, False
        if packed and not lacks_factory:
            vars(stage.node)[name] = value
        elif not is_ours:
            log.warning("the attribute %s is not plain data, so whatever it held before the restart is lost", name)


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
    if isinstance(value, msgspec.Struct):
        return msgpack.ExtType(_RECORD, _pack([_name_of(kind), msgspec.structs.asdict(value)]))
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return msgpack.ExtType(_RECORD, _pack([_name_of(kind), value._asdict()]))
    if isinstance(value, deque) and value.maxlen is not None:
        return msgpack.ExtType(_BOUNDED_DEQUE, _pack([list(value), value.maxlen]))
    if kind is defaultdict and isinstance(value, defaultdict):
        return msgpack.ExtType(
            _DEFAULTDICT, _pack([value.default_factory and _name_of(value.default_factory), dict(value)])
        )
    for code, (container, plain) in enumerate(_CONTAINERS, _FIRST_CONTAINER):
        if kind is container:
            return msgpack.ExtType(code, _pack(plain(value)))
    raise TypeError(f"a {kind.__name__} is not plain data")


def _name_of(maker: Any) -> list[str]:
    module, name = getattr(maker, "__module__", ""), getattr(maker, "__name__", "")
    if getattr(sys.modules.get(module), name, None) is not maker:
        raise TypeError(f"{maker} cannot be found again by its name")
    return [module, name]


def _named(module: str, name: str) -> Any:
    return getattr(import_module(module), name)


def _revive(code: int, packed: bytes) -> object:
    content = _unpack(packed)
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
