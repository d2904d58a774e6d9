from collections.abc import Sequence

import msgspec
import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.server.errors import InputError
from p300flow.signal.montage import find_channels, locate_channels


class SpatialFilter(msgspec.Struct, frozen=True):
    """outputs = weights @ inputs + offsets, with weights (n_outputs, n_inputs), and inputs in µV where that matters."""

    weights: Array
    # Either is empty where the file has no names for it.
    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    offsets: Array = msgspec.field(default_factory=lambda: np.zeros(1))
    # Whether it only changes its inputs, among channels that stay as they are.
    is_in_place: bool = False
    # Whether its outputs have no unit.
    is_unitless: bool = False

    def for_channels(self, channels: Sequence[str]) -> "SpatialFilter":
        """The same filter, with just those inputs, in their order."""
        own = self._turned() if self._is_turned(channels) else self
        n_outputs, n_inputs = own.weights.shape
        if not own.inputs and n_inputs != len(channels):
            raise InputError(f"the matrix names no channels and is for {n_inputs}, but the signal has {len(channels)}")
        columns = find_channels(own.inputs, channels) if own.inputs else list(range(n_inputs))
        if len(set(columns)) < len(columns):
            raise InputError("the matrix names a channel twice")
        if own.is_in_place:
            rows, outputs, weights = columns, tuple(channels), np.eye(len(channels))
        else:
            rows, weights = list(range(n_outputs)), np.zeros((n_outputs, len(channels)))
            outputs = own.outputs or tuple(f"component {row + 1}" for row in rows)
        weights[np.ix_(rows, columns)] = own.weights
        offsets = np.zeros(len(weights))
        offsets[rows] = own.offsets
        return SpatialFilter(weights, tuple(channels), outputs, offsets, is_unitless=own.is_unitless)

    def _is_turned(self, channels: Sequence[str]) -> bool:
        """Whether the signal's channels name a table's rows, and not its columns."""

        def n_found(names: Sequence[str]) -> int:
            return sum(column is not None for column in locate_channels(names, channels))

        fits = n_found(self.inputs) == len(self.inputs) if self.inputs else self.weights.shape[1] == len(channels)
        return not fits and n_found(self.outputs) > n_found(self.inputs)

    def _turned(self) -> "SpatialFilter":
        return SpatialFilter(self.weights.T, self.outputs, self.inputs)
