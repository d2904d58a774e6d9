"""Typed records to and from the plain values that msgpack carries."""

import math
from typing import Any, TypeVar

import msgspec
import numpy as np

T = TypeVar("T")

DTYPES = frozenset(("<f8", "<f4", "<i8", "<i4", "<i2", "|i1", "|u1", "|b1"))


def to_plain(value: object) -> Any:
    return msgspec.to_builtins(value, enc_hook=_encode, builtin_types=(bytes,))


def from_plain(value: object, kind: type[T]) -> T:
    """Raises `msgspec.ValidationError` if the value does not have that type."""
    return msgspec.convert(value, kind, dec_hook=_decode, builtin_types=(bytes,))


def _encode(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, np.ndarray):
        raise TypeError(f"cannot send a {type(value).__name__}")
    array = value if value.dtype.str in DTYPES else value.astype("<f8")
    return {"dtype": array.dtype.str, "shape": array.shape, "data": array.tobytes()}


def _decode(_kind: type, value: object) -> object:
    match value:
        case np.ndarray():
            return value
        case {"dtype": str(dtype), "shape": [*shape], "data": bytes(data)} if dtype in DTYPES:
            whole = all(type(size) is int and size >= 0 for size in shape)
            if whole and math.prod(shape) * np.dtype(dtype).itemsize == len(data):
                return np.frombuffer(data, dtype).reshape(shape)
    raise ValueError("not an array: it needs a dtype, a shape and as many bytes as those imply")
