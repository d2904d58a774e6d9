"""The latest frames of one output, as lines to draw: its signal, its last epoch, or its scores."""

import math
import time
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.server.frames import Chunk, Description, Frame
from p300flow.server.launcher.health import FLOW_SECONDS
from p300flow.signal.montage import MICROVOLTS
from p300flow.trials.frames import Epoch, Score

# The kinds of output that have something to draw.
DRAWN_KINDS = ("signal", "epochs", "scores")
TRACE_SECONDS, SLOW_SECONDS, SCORE_SECONDS = 8.0, 60.0, 30.0
# Below this rate a signal is a series of measures, such as band power, and not a wave.
SLOW_RATE = 20.0
# About a trace's width in pixels.
MOST_POINTS = 1024
# Bounds the memory for a stream of very many samples a second, whose traces are then shorter.
MOST_VALUES = 1 << 22
MOST_SCORES = 1000


class Traces:
    """is_mixed: whether the channels measure different things, so that each needs a scale of its own."""

    def __init__(self, *, is_mixed: bool = False) -> None:
        self._is_mixed = is_mixed
        self._stream: Description | None = None
        self._chunks: deque[Chunk] = deque()
        self._epoch: Array | None = None
        self._scores: deque[tuple[float, float]] = deque(maxlen=MOST_SCORES)
        self._chunk_at = -math.inf

    @property
    def is_silent(self) -> bool:
        """Whether its signal has stopped. Epochs and scores come only with flashes, so the last of those stand."""
        if self._stream is None or self._epoch is not None or self._scores:
            return False
        return time.monotonic() > self._chunk_at + FLOW_SECONDS + 1 / self._stream.rate

    def see(self, frame: Frame) -> None:
        if isinstance(frame, Description):
            self._stream, self._epoch = frame, None
            self._chunks.clear()
            self._scores.clear()
            usual = SLOW_SECONDS if frame.rate < SLOW_RATE else TRACE_SECONDS
            self._n_times = max(2, min(round(usual * frame.rate), MOST_VALUES // max(1, len(frame.channels))))
        elif self._stream is None:
            return
        elif isinstance(frame, Chunk) and frame.data.size and frame.data.shape[1] == len(self._stream.channels):
            if self._chunks and frame.start < _stop(self._chunks[-1]):
                self._chunks.clear()
            self._chunks.append(frame)
            self._chunk_at = time.monotonic()
            while _stop(self._chunks[0]) <= _stop(frame) - self._n_times:
                self._chunks.popleft()
        elif isinstance(frame, Epoch) and frame.data is not None:
            self._epoch = frame.data
        elif isinstance(frame, Score) and frame.value is not None:
            self._scores.append((frame.onset, frame.value))

    def view(self, wanted: slice) -> dict[str, Any] | None:
        """Those channels' traces, or None before the stream is described. A value that is missing is None.

        A trace's values are in units of `trace_scale`, unless it has a `range`, whose ends are then -1 and 1.
        """
        if (stream := self._stream) is None:
            return None
        names, microvolts = stream.channels, MICROVOLTS.get(stream.unit or "")
        view: dict[str, Any] = {"rate": stream.rate, "unit": stream.unit, "microvolts": microvolts}
        view["is_silent"] = self.is_silent
        if self._scores:
            return view | self._score_view()
        if self._epoch is not None:
            if self._epoch.shape[1] != len(names):
                names = tuple(f"#{number + 1}" for number in range(self._epoch.shape[1]))
            first, samples = 0, np.real(self._epoch[:, wanted]).astype(float)
            view |= {"kind": "features" if stream.features else "epochs", "seconds": len(samples) / stream.rate}
        else:
            first, samples = self._samples(len(names[wanted]), wanted)
            view |= {"kind": "signal", "seconds": self._n_times / stream.rate}
            view["now"] = (first + len(samples)) / stream.rate
        samples[~np.isfinite(samples)] = np.nan
        points, step = _thinned(samples, first, math.ceil(2 * view["seconds"] * stream.rate / MOST_POINTS))
        view |= {"names": names, "trace_rate": stream.rate / step}
        if view["kind"] == "signal" and (self._is_mixed or stream.rate < SLOW_RATE):
            return view | {"traces": _on_own_scales(names[wanted], points, samples)}
        return view | _on_one_scale(names[wanted], points, microvolts or 1.0, is_centred=view["kind"] == "signal")

    def _samples(self, n_channels: int, wanted: slice) -> tuple[int, Array]:
        """The number of the first recent sample, and the samples, with NaN for those that never came."""
        if not self._chunks:
            return 0, np.zeros((0, n_channels))
        stop = _stop(self._chunks[-1])
        first = max(self._chunks[0].start, stop - self._n_times)
        samples = np.full((stop - first, n_channels), np.nan)
        for chunk in self._chunks:
            skipped = max(0, first - chunk.start)
            samples[chunk.start + skipped - first : _stop(chunk) - first] = chunk.data[skipped:, wanted].real
        return first, samples

    def _score_view(self) -> dict[str, Any]:
        now = self._scores[-1][0]
        onsets, scores = np.array([own for own in self._scores if own[0] > now - SCORE_SECONDS]).T
        (trace,) = _on_own_scales(["score"], scores[:, None], scores[:, None])
        trace["times"] = (onsets - now).round(3).tolist()
        return {"kind": "scores", "names": ["score"], "seconds": SCORE_SECONDS, "traces": [trace], "unit": None}


def _stop(chunk: Chunk) -> int:
    return chunk.start + len(chunk.data)


def _thinned(samples: Array, first: int, width: int) -> tuple[Array, float]:
    """The least and the greatest of each `width` samples, so that no spike is lost, and the samples for each point."""
    if width <= 2:
        return samples, 1.0
    # Groups begin at fixed sample numbers, or the lines would shimmer as they move.
    aligned = samples[-first % width :]
    n_groups = len(aligned) // width
    groups = aligned[: n_groups * width].reshape(n_groups, width, samples.shape[1])
    least, greatest, falls = groups.min(axis=1), groups.max(axis=1), groups[:, 0] > groups[:, -1]
    pairs = np.stack((np.where(falls, greatest, least), np.where(falls, least, greatest)), axis=1)
    return pairs.reshape(2 * n_groups, samples.shape[1]), width / 2


def _on_one_scale(names: Sequence[str], points: Array, microvolts: float, *, is_centred: bool) -> dict[str, Any]:
    known = [column[np.isfinite(column)] for column in points.T]
    levels = np.array([np.median(column) if is_centred and len(column) else 0.0 for column in known])
    sizes = [np.sqrt(np.square(own - level).mean()) for own, level in zip(known, levels, strict=True) if len(own)]
    spread = float(np.median([size for size in sizes if 0 < size < math.inf] or [1.0]))
    scaled = (points - levels) / spread
    return {
        # In microvolts, if the stream names its unit.
        "trace_scale": spread * microvolts,
        "traces": [{"name": name, "values": _listed(values)} for name, values in zip(names, scaled.T, strict=True)],
    }


def _on_own_scales(names: Sequence[str], points: Array, samples: Array) -> list[dict[str, Any]]:
    traces = []
    for name, values, all_values in zip(names, points.T, samples.T, strict=True):
        known = all_values[np.isfinite(all_values)]
        low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 0.0)
        latest = float(all_values[-1]) if len(known) and np.isfinite(all_values[-1]) else None
        scaled = (2 * values - low - high) / (high - low or 1.0)
        traces.append({"name": name, "values": _listed(scaled), "range": (low, high), "latest": latest})
    return traces


def _listed(values: Array) -> list[float | None]:
    """JSON has no NaN."""
    return [value if math.isfinite(value) else None for value in values.round(2).tolist()]
