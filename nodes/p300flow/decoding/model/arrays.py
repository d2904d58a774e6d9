"""Reads and checks the arrays in a model's file."""

import math
import zipfile

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.decoding.trainable import Trainable
from p300flow.server.errors import InputError
from p300flow.server.frames import Fitted

# Far beyond any fitted value, and small enough to be squared and multiplied.
LARGEST = 1e50
_HEADER_READERS = {(1, 0): np.lib.format.read_array_header_1_0, (2, 0): np.lib.format.read_array_header_2_0}


def read_array(archive: zipfile.ZipFile, name: str) -> Array:
    """NumPy takes the memory that a header asks for before it reads, so the header is checked first."""
    with archive.open(name) as member:
        shape, _, dtype = _HEADER_READERS[np.lib.format.read_magic(member)](member)
        if math.prod(shape) * dtype.itemsize > archive.getinfo(name).file_size and not dtype.hasobject:
            raise InputError(f"it is damaged: {name} claims to be {shape}, which is more than it holds")
        member.seek(0)
        array: Array = np.load(member, allow_pickle=False)
        return array


def check_arrays(name: str, node: Trainable, fitted: Fitted) -> None:
    """Against the shapes that the node declares."""
    sizes: dict[str, int] = {}
    for declared, axes in node.array_shapes.items():
        key = declared.removesuffix("?")
        if key not in fitted:
            if key == declared:
                raise InputError(f"it is damaged: the array {name}/{key} is missing")
            continue
        array = fitted[key]
        if array.dtype.kind not in "iuf" or not (np.abs(array) < LARGEST).all():
            raise InputError(f"it is damaged: the array {name}/{key} holds values that no training gives")
        pairs = zip(axes, array.shape, strict=False)
        if array.ndim != len(axes) or any(
            size != (int(axis) if axis.isdecimal() else sizes.setdefault(axis, size)) for axis, size in pairs
        ):
            raise InputError(f"it is damaged: the array {name}/{key} has the shape {array.shape}, which does not fit")
