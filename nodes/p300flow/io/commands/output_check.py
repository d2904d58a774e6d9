"""Finds the frames of a command that are well formed, but would make a later node fail.

That node would be sent the same frame after each restart, and the program that made it would never be restarted.
"""

import math

import msgspec
import numpy as np
from msgspec.structs import replace

from p300flow.algorithms.delays import DELAYS
from p300flow.server.errors import RunError
from p300flow.server.frames import Chunk, Description, Frame
from p300flow.trials.frames import Epoch, Score


class OutputCheck(msgspec.Struct):
    """A struct, so that a checkpoint holds it."""

    program: str
    n_channels: int | None = None
    epoch_shape: tuple[int, ...] | None = None

    def passed(self, frame: Frame) -> Frame:
        """The frame as it may go on. Raises RunError if it may not."""
        if fault := self._fault(frame):
            raise RunError(f"{self.program!r} sent a frame that makes no sense: {fault}")
        # The input may be the cause, as with a flat channel, and then a restart would not help.
        if type(frame) is Epoch and frame.data is not None and not np.isfinite(frame.data).all():
            return replace(frame, data=None, problem="the signal is not numbers")
        return frame

    def _fault(self, frame: Frame) -> str | None:
        if type(frame) is Description:
            self.n_channels, self.epoch_shape = len(frame.channels), None
        elif type(frame) is Chunk and self.n_channels is None:
            return "a chunk came before any description"
        elif type(frame) is Chunk and frame.data.shape[1] != self.n_channels:
            return f"a chunk has {frame.data.shape[1]} channels, and its description {self.n_channels}"
        elif type(frame) is Epoch and frame.data is not None:
            self.epoch_shape = self.epoch_shape or frame.data.shape
            if frame.data.shape != self.epoch_shape:
                return f"an epoch has the shape {frame.data.shape}, and those before it {self.epoch_shape}"
        elif type(frame) is Score and not math.isfinite(frame.bias or 0):
            return f"a score's bias is {frame.bias}"
        elif type(frame) is Score and frame.delayed is not None and frame.delayed.shape != DELAYS.shape:
            return f"a score's `delayed` has the shape {frame.delayed.shape}, not {DELAYS.shape}"
        return None
