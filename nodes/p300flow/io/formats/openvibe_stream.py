"""The stream nodes that .ov files and the Acquisition Server's messages both hold."""

from typing import NamedTuple

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.io.formats.ebml import children, find, number
from p300flow.server.errors import InputError
from p300flow.signal.montage import name_channels
from p300flow.trials.recording import MAX_CHANNELS

HEADER, BUFFER = 0x002B395F_108ADFAE, 0x00CF2101_02375310
SIGNAL, SAMPLING_RATE = 0x007855DE_3748D375, 0x00141C43_0C37006B
MATRIX, DIMENSION = 0x0072F560_7ED2CBED, 0x0000E3C0_3A7D5141
SIZE, LABEL = 0x001302F7_36D8438A, 0x00153E40_190227E0
MATRIX_BUFFER, RAW_BUFFER = 0x00120663_08FBC165, 0x00B18C10_427D098C
STIMULATIONS, STIMULATION = 0x006DEABE_7FC05A20, 0x0016EAC6_29FBCAA1
CODE, DATE = 0x006FA5DB_4BAC31E9, 0x00B866D8_14DA5374

TICKS_PER_SECOND = 2**32
VOLTS = 4256
UNITS_BY_FACTOR = {0: "V", 0x10003: "mV", 0x10006: "uV", 0x10009: "nV"}


class SignalHeader(NamedTuple):
    rate: float
    channels: tuple[str, ...]


def signal_header(node: memoryview) -> SignalHeader:
    dimensions = children(find(node, HEADER, MATRIX), DIMENSION)
    rate = number(find(node, HEADER, SIGNAL, SAMPLING_RATE))
    n_channels = number(find(dimensions[0], SIZE)) if len(dimensions) == 2 else 0
    if not rate or not 1 <= n_channels <= MAX_CHANNELS:
        raise InputError(f"its signal header gives {n_channels} channels at {rate} Hz")
    labels = [_text(label) for label in children(dimensions[0], LABEL)[:n_channels]]
    return SignalHeader(float(rate), name_channels([*labels, *[None] * (n_channels - len(labels))]))


def matrix(node: memoryview, n_channels: int) -> Array:
    """A buffer's values, (n_values, n_channels). A header or an end has none."""
    raw = find(node, BUFFER, MATRIX_BUFFER, RAW_BUFFER)
    if len(raw) % (8 * n_channels):
        raise InputError(f"a block of {len(raw)} bytes does not hold {n_channels} channels")
    return np.frombuffer(raw, "<f8").reshape(n_channels, -1).T


def stimulations(node: memoryview) -> list[tuple[float, str]]:
    """The (date in seconds, code) of each stimulation in a buffer."""
    return [
        (number(find(stimulation, DATE)) / TICKS_PER_SECOND, str(number(find(stimulation, CODE))))
        for stimulation in children(find(node, BUFFER, STIMULATIONS), STIMULATION)
    ]


def unit(node: memoryview, n_channels: int) -> str | None:
    """The one unit of the channels that a units buffer says are voltages."""
    table = matrix(node, n_channels)
    factors = set(table[1, table[0] == VOLTS].tolist()) if len(table) == 2 else set()
    return UNITS_BY_FACTOR.get(factors.pop()) if len(factors) == 1 else None


def _text(payload: memoryview) -> str:
    try:
        return str(payload, "utf-8")
    except UnicodeDecodeError:
        return str(payload, "latin-1")
