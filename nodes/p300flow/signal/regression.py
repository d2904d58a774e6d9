import logging
import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated

import msgspec
import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.filtering import butterworth
from p300flow.algorithms.missing_samples import LARGEST_VALUE
from p300flow.algorithms.regression import RunningRegression
from p300flow.server.findings import Finding, note
from p300flow.server.frames import Chunk, Description, Frame
from p300flow.signal.alignment import Times
from p300flow.signal.continuous import ContinuousFilter
from p300flow.signal.two_signals import TwoSignals

log = logging.getLogger(__name__)

# Guesses. The weights are fitted again this often, and on what is above this frequency, since each electrode drifts.
BLOCK_SECONDS, DRIFT_HZ = 0.5, 0.5
NO_NOISE = Finding("The regression's input noise has no channels, so nothing is taken out of the signal.")


class Regression(TwoSignals):
    """Subtracts from each channel of `signal` what the channels of `noise` explain of it, such as blinks by an EOG.

    It fits as it runs, on the past alone, so it needs no training and has no delay. Where the noise is lost, nothing is
    subtracted. Noise at another rate is aligned as in `merge`, with the same wait.

    memory: the seconds after which the past counts for about a third.
    """

    inputs = {"signal": "signal", "noise": "signal"}
    ordered_by = "signal"

    memory: Annotated[float, msgspec.Meta(ge=1, le=300)] = 15.0

    def __post_init__(self) -> None:
        super().__post_init__()
        # The channels of the signal and of the noise, and their units, that the weights are for.
        self._fitted_to: tuple[object, ...] = ()
        self._position: int | None = None

    def follow(self, frame: Frame) -> Frame:
        if isinstance(frame, Description):
            self._position = None
        return frame

    def combine(self, chunk: Chunk, times: Times) -> Iterator[Frame]:
        stream, other = self._first.stream, self._second.segment.stream
        assert stream is not None
        if other and not other.channels and "regression" not in self.findings:
            log.warning("%s", NO_NOISE.problem)
        note(self.findings, "regression", NO_NOISE if other and not other.channels else None)
        if not (other and other.channels):
            yield chunk
            return
        if (montages := (stream.channels, stream.unit, other.channels, other.unit)) != self._fitted_to:
            weights = np.zeros((len(other.channels), len(stream.channels)))
            self._fitted_to, self._position = montages, None
            self._regression = RunningRegression(weights, self.memory / BLOCK_SECONDS)
        if chunk.start != self._position:
            self._begin_stretch(stream.rate)
        self._position = chunk.start + len(chunk.data)
        both = np.hstack((self._second.values_at(times, other.channels, other.unit), chunk.data))
        both[~(np.abs(both) < LARGEST_VALUE)] = np.nan
        # Blocks end at the sample numbers that their length divides, wherever chunks do.
        length = math.ceil(BLOCK_SECONDS * stream.rate)
        edges = [chunk.start, *range((chunk.start // length + 1) * length, self._position, length), self._position]
        parts = []
        for start, stop in pairwise(edges):
            parts.append(self._subtract(both[start - chunk.start : stop - chunk.start]))
            if stop % length == 0:
                self._learn(stop)
        yield Chunk(chunk.start, np.concatenate(parts))

    def _begin_stretch(self, rate: float) -> None:
        """The weights outlast a break, and the offsets do not."""
        self._block: list[Array] = []
        self._high_pass = ContinuousFilter(butterworth(min(DRIFT_HZ, rate / 8), None, 2, rate), rate)
        self._regression.forget_levels()

    def _subtract(self, both: Array) -> Array:
        self._block.append(both)
        noise, signal = np.hsplit(both, [len(self._regression.weights)])
        return self._regression.residual(signal, noise)

    def _learn(self, stop: int) -> None:
        both, self._block, n_noises = np.concatenate(self._block), [], len(self._regression.weights)
        *_, filtered = self._high_pass.apply(Chunk(stop - len(both), both))
        assert isinstance(filtered, Chunk)
        noise, signal = np.hsplit(np.where(np.isnan(both), np.nan, filtered.data), [n_noises])
        self._regression.follow_level(both[:, :n_noises])
        self._regression.learn(signal, noise)
