"""Typed records to and from the plain values that msgpack carries."""

from typing import Any, TypeVar

import msgspec
import numpy as np

T = TypeVar("T")

DTYPES = {name: np.dtype(name) for name in ("<f8", "<f4", "<i8", "<i4", "<i2", "|i1", "|u1", "|b1", "<c16", "<c8")}
_NAMES = {dtype: name for name, dtype in DTYPES.items()}


def to_plain(value: object) -> Any:
    return msgspec.to_builtins(value, enc_hook=encode_array, builtin_types=(bytes,))


def from_plain(value: object, kind: type[T]) -> T:
    """Raises `msgspec.ValidationError` if the value does not have that type."""
    return msgspec.convert(value, kind, dec_hook=decode_array, builtin_types=(bytes,))


def encode_array(value: object) -> object:
    if isinstance(value, np.ndarray):
        if (name := _NAMES.get(value.dtype)) is None:
            if value.dtype.kind in "SU":
                raise TypeError("cannot send an array of text; use a list or a tuple of str")
            if value.dtype == np.uint64 and value.max(initial=0) > 2**53:
                raise TypeError("cannot send an array of uint64 without losing digits; use int64")
            return encode_array(value.astype("<f8"))
        return {"dtype": name, "shape": value.shape, "data": value.tobytes()}
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"cannot send a {type(value).__name__}")


def decode_array(_kind: type, value: Any) -> object:
    if type(value) is np.ndarray:
        return value
    try:
        shape, data = value["shape"], value["data"]
        if type(data) is bytes and -1 not in shape:
            array = np.ndarray(shape, DTYPES[value["dtype"]], data)
            if array.nbytes == len(data):
                return array
    except (LookupError, TypeError, ValueError, OverflowError):
        pass
    raise ValueError("not an array: it needs a dtype, a shape and as many bytes as those imply")
