"""What the page shows of the EEG: recent traces, each channel's quality, and the averages of labelled flashes."""

from collections import deque
from typing import Any

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.quality import channel_quality
from p300flow.decoding.epocher import Epocher
from p300flow.server.frames import Chunk, Description, Frame
from p300flow.signal.bandpass import Bandpass
from p300flow.signal.decimator import Decimator
from p300flow.signal.montage import MICROVOLTS
from p300flow.trials.frames import Epoch, Flash, TrialStart
from p300flow.trials.learning_frames import Resent, Update, Withheld

TRACE_SECONDS = 8.0
QUALITY_SECONDS = 2.0
MOST_TRACES = 16
MOST_FLASHES = 200


class _Recent:
    """The last so many samples."""

    def __init__(self, n_times: float) -> None:
        self._most, self._held = round(n_times), 0
        self._parts: deque[Array] = deque()

    def add(self, data: Array) -> None:
        self._parts.append(data)
        self._held += len(data)
        while self._held - len(self._parts[0]) >= self._most:
            self._held -= len(self._parts.popleft())

    def samples(self, n_channels: int) -> Array:
        return np.concatenate([np.zeros((0, n_channels)), *self._parts])[-self._most :]


class Scope:
    """Has a filter and an epocher of its own, so that it works the same whatever the graph's decoder is."""

    def __init__(self) -> None:
        self._stream: Description | None = None
        self._epocher = Epocher(duration=0.8)
        self._flashes: deque[tuple[float, bool]] = deque(maxlen=MOST_FLASHES)
        self._target: int | None = None
        self._targets: deque[int | None] = deque()
        self._epoch_target: int | None = None
        self._sums: Array | None = None
        self._counts = np.zeros(2, dtype=int)

    def see_signal(self, frame: Frame) -> None:
        if isinstance(frame, Description):
            self._stream, self._now = frame, 0.0
            self._filter = Bandpass(min(1, frame.rate / 8), min(25, frame.rate / 3), 2)
            self._decimator = Decimator(rate=64)
            self._raw = _Recent(QUALITY_SECONDS * frame.rate)
        if self._stream is None or isinstance(frame, Update | Withheld | Resent):
            return
        if isinstance(frame, Chunk):
            self._raw.add(frame.data)
        for filtered in self._filter.process(frame, "in"):
            for slow in self._decimator.process(filtered, "in"):
                if isinstance(slow, Description):
                    self._rate, self._traces = slow.rate, _Recent(TRACE_SECONDS * slow.rate)
                elif isinstance(slow, Chunk):
                    self._traces.add(slow.data)
                    self._now = (slow.start + len(slow.data)) / self._rate
                self._average(slow, "signal")

    def see_event(self, frame: Frame) -> None:
        if isinstance(frame, Description):
            self._flashes.clear()
        elif isinstance(frame, TrialStart):
            self._target = frame.target
            self._targets.append(frame.target)
        elif isinstance(frame, Flash):
            self._flashes.append((frame.onset, self._target in frame.cells))
        if not isinstance(frame, Update | Withheld | Resent):
            self._average(frame, "events")

    def view(self) -> dict[str, Any] | None:
        if self._stream is None:
            return None
        names = self._stream.channels
        raw = self._raw.samples(len(names))
        quality = channel_quality(raw, self._stream.rate) if len(raw) >= self._stream.rate else ["unknown"] * len(names)
        shown = np.unique(np.linspace(0, len(names) - 1, MOST_TRACES).round().astype(int))
        traces = self._traces.samples(len(names))[:, shown]
        spread = float(np.median(traces.std(axis=0))) if len(traces) else 0.0
        return {
            "channels": [{"name": name, "quality": state} for name, state in zip(names, quality, strict=True)],
            "rate": self._stream.rate,
            "seconds": TRACE_SECONDS,
            "trace_rate": self._rate,
            # What a trace's 1 stands for, and what a stream's 1 does, in microvolts if the stream names its unit.
            "trace_scale": (spread or 1) * MICROVOLTS.get(self._stream.unit or "", 1.0),
            "microvolts": MICROVOLTS.get(self._stream.unit or ""),
            "traces": [
                {"name": names[channel], "values": (values / (spread or 1)).round(2).tolist()}
                for channel, values in zip(shown, traces.T, strict=True)
            ],
            "flashes": [
                (onset - self._now, is_target)
                for onset, is_target in self._flashes
                if 0 <= self._now - onset < TRACE_SECONDS
            ],
            "averages": self._averages(names),
        }

    def _average(self, frame: Frame, port: str) -> None:
        for output in self._epocher.process(frame, port):
            if isinstance(output, TrialStart):
                self._epoch_target = self._targets.popleft()
            elif isinstance(output, Epoch) and output.data is not None and self._epoch_target is not None:
                if self._sums is None or self._sums.shape[1:] != output.data.shape:
                    self._sums, self._counts[:] = np.zeros((2, *output.data.shape)), 0
                kind = int(self._epoch_target in output.cells)
                self._sums[kind] += output.data
                self._counts[kind] += 1

    def _averages(self, names: tuple[str, ...]) -> dict[str, Any] | None:
        if self._sums is None or not self._counts.all() or self._sums.shape[2] != len(names):
            return None
        other, target = self._sums / self._counts[:, None, None]
        best = int(np.square(target - other).sum(axis=0).argmax())
        return {
            "channel": names[best],
            "seconds": len(target) / self._rate,
            "target": target[:, best].tolist(),
            "other": other[:, best].tolist(),
            "counts": self._counts[::-1].tolist(),
        }


def without_news(view: dict[str, Any]) -> dict[str, Any]:
    """A view whose signal has stopped, with nothing left in it that could pass for the present."""
    return view | {
        "channels": [channel | {"quality": "unknown"} for channel in view["channels"]],
        "traces": [trace | {"values": []} for trace in view["traces"]],
        "flashes": [],
    }
