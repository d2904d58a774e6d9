from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import msgspec
import numpy as np
from msgspec.structs import replace

from p300flow.algorithms.arrays import Array
from p300flow.decoding.trainable import Examples, Trainable
from p300flow.io.matrix.spatial_filter import SpatialFilter
from p300flow.server.errors import InputError
from p300flow.server.frames import Chunk, Description, Excerpt, Fitted, Frame
from p300flow.server.plain import decode_array, encode_array
from p300flow.signal.montage import MICROVOLTS


class Matrix(Trainable):
    """Applies a spatial filter from a file, by the channels' names. It has no delay.

    A lost sample makes NaN of just those outputs that use its channel. A model holds the filter, and needs no file.

    path: a table, the .cfg of OpenViBE's Spatial Filter box, or an ICA that MNE has saved. A table has a row for each
        output, with its name first, under a row that names the input channels.
    components: gives an ICA's sources. By default it gives the signal without the ICA's `exclude`.
    """

    inputs = {"in": "signal|epochs"}
    outputs = {"out": "signal|epochs"}
    needs_model = uses_labels = False
    array_shapes = {"filter": "b"}
    # Reading an ICA loads MNE.
    patience = 30.0

    path: str
    components: bool = False

    def check_before_open(self) -> None:
        self.open()

    def open(self) -> None:
        self._stored()

    def named_channels(self) -> list[str]:
        stored = self._stored()
        return [*stored.inputs, *stored.outputs] if stored.inputs else ["#1"]

    def fit(self, examples: Examples) -> Fitted:
        return {"filter": np.frombuffer(msgspec.msgpack.encode(self._from_file, enc_hook=encode_array), np.uint8)}

    def process(self, frame: Frame, port: str) -> Iterator[Frame]:
        if isinstance(frame, Description):
            own, microvolts = self._stored().for_channels(frame.channels), MICROVOLTS.get(frame.unit or "", 1.0)
            self._weights: Array = own.weights.T * (microvolts if own.is_unitless else 1.0)
            self._offsets: Array = own.offsets / (1.0 if own.is_unitless else microvolts)
            frame = replace(frame, channels=own.outputs, unit=None if own.is_unitless else frame.unit)
        elif isinstance(frame, Chunk | Excerpt) and frame.data is not None:
            is_lost = ~np.isfinite(frame.data)
            data = np.where(is_lost, 0.0, frame.data).dot(self._weights) + self._offsets
            if is_lost.any():
                data[is_lost.dot(self._weights != 0)] = np.nan
            frame = replace(frame, data=data)
        yield frame

    def _stored(self) -> SpatialFilter:
        if not self.fitted:
            return self._from_file
        try:
            return msgspec.msgpack.decode(self.fitted["filter"].tobytes(), type=SpatialFilter, dec_hook=decode_array)
        except msgspec.DecodeError as error:
            raise InputError(f"the model's spatial filter is damaged: {error}") from error

    @cached_property
    def _from_file(self) -> SpatialFilter:
        """Read once in a run, so that a restarted node goes on with the same filter, whatever became of the file."""
        from p300flow.io.matrix.reading import read_spatial_filter

        if (spatial_filter := self.recall("filter")) is None:
            self.remember("filter", spatial_filter := read_spatial_filter(Path(self.path), components=self.components))
        assert isinstance(spatial_filter, SpatialFilter)
        return spatial_filter
