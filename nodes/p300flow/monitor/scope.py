"""What the page shows of the source: recent traces, each electrode's quality, and the averages of labelled flashes."""

from collections import deque
from typing import Any

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.decoding.epocher import Epocher
from p300flow.io.sources.live.watch import STUCK_SECONDS, judge_electrodes
from p300flow.monitor.traces import SLOW_RATE, Traces
from p300flow.server.findings import Finding
from p300flow.server.frames import Chunk, Description, Frame
from p300flow.signal.bandpass import Bandpass
from p300flow.signal.decimator import Decimator
from p300flow.signal.montage import is_eeg
from p300flow.trials.frames import Epoch, Flash, TrialStart
from p300flow.trials.layout import FLAGS_ONLY
from p300flow.trials.learning_frames import Resent, Update, Withheld

MOST_FLASHES = 200


class Scope:
    """Has a filter and an epocher of its own, so that it works the same whatever the graph's decoder is.

    has_trials: whether there are flashes to average.
    """

    def __init__(self, *, has_trials: bool = True) -> None:
        self._stream: Description | None = None
        self._traces = Traces()
        # What is wrong with the electrodes, in the words that a live source would use.
        self.finding: Finding | None = None
        self._quality: dict[str, str] = {}
        self._unjudged: list[Chunk] = []
        self._epocher = Epocher(duration=0.8) if has_trials else None
        self._flashes: deque[tuple[float, bool]] = deque(maxlen=MOST_FLASHES)
        self._target: int | None = None
        # Those of the trials that the epocher has yet to reach.
        self._targets: deque[int | None] = deque()
        self._epoch_target: int | None = None
        self._sums: Array | None = None
        self._counts = np.zeros(2, dtype=int)

    def see_signal(self, frame: Frame) -> None:
        if isinstance(frame, Description):
            self._stream, self._quality, self._unjudged, self.finding = frame, {}, [], None
            self._filter = Bandpass(1, min(25, frame.rate / 3), 2) if self._is_wave(frame) else None
            self._decimator = Decimator(rate=64)
        if self._stream is None or isinstance(frame, Update | Withheld | Resent):
            return
        if self._filter is None:
            self._traces.see(frame)
            return
        if isinstance(frame, Chunk):
            self._judge(frame, self._stream)
        for filtered in self._filter.process(frame, "in"):
            for slow in self._decimator.process(filtered, "in"):
                if isinstance(slow, Description):
                    self._rate = slow.rate
                self._traces.see(slow)
                self._average(slow, "signal")

    def see_event(self, frame: Frame) -> None:
        if isinstance(frame, Description):
            self._flashes.clear()
        elif isinstance(frame, TrialStart):
            # In an oddball run, each stimulus says itself whether it is a target.
            self._target = 0 if frame.layout == FLAGS_ONLY else frame.target
            if self._epocher:
                self._targets.append(self._target)
        elif isinstance(frame, Flash):
            self._flashes.append((frame.onset, self._target in frame.cells))
        if not isinstance(frame, Update | Withheld | Resent):
            self._average(frame, "events")

    @property
    def is_silent(self) -> bool:
        return self._traces.is_silent

    def forget_the_person(self) -> None:
        """Start the averages again, without the epochs that are still on their way."""
        self._sums, self._epoch_target = None, None
        self._targets = deque(None for _ in self._targets)

    def view(self, wanted: slice = slice(None)) -> dict[str, Any] | None:
        if self._stream is None or (view := self._traces.view(wanted)) is None:
            return None
        names = self._stream.channels
        return self.with_flashes(view) | {
            "channels": [{"name": name, "quality": self._quality.get(name, "unknown")} for name in names],
            "rate": self._stream.rate,
            "band": self._filter and (self._filter.low, self._filter.high),
            "averages": self._averages(names),
        }

    def with_flashes(self, view: dict[str, Any]) -> dict[str, Any]:
        """Adds to a view of any signal its flashes: how long ago each was, and whether it lit a known target."""
        now = view.get("now")
        ages = [(now - onset, is_target) for onset, is_target in self._flashes] if now is not None else []
        # In a slow signal's longer traces the ticks would run together.
        oldest = view["seconds"] if view["rate"] >= SLOW_RATE else 0
        return view | {"flashes": [(-age, is_target) for age, is_target in ages if 0 <= age < oldest]}

    @staticmethod
    def _is_wave(stream: Description) -> bool:
        return stream.rate >= SLOW_RATE and bool(stream.channels)

    def _judge(self, chunk: Chunk, stream: Description) -> None:
        """In stretches as long as a live source's, so that the two agree."""
        if self._unjudged and chunk.start != self._unjudged[-1].start + len(self._unjudged[-1].data):
            self._unjudged.clear()
        self._unjudged.append(chunk)
        if chunk.start + len(chunk.data) - self._unjudged[0].start >= STUCK_SECONDS * stream.rate:
            if any(map(is_eeg, stream.channels)):
                signal = np.concatenate([own.data for own in self._unjudged])
                self._quality, self.finding = judge_electrodes(signal, stream.channels, stream.rate)
            self._unjudged.clear()

    def _average(self, frame: Frame, port: str) -> None:
        for output in self._epocher.process(frame, port) if self._epocher else ():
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


def without_old_news(view: dict[str, Any] | None) -> dict[str, Any] | None:
    """If a view's signal has stopped, nothing is left in it that could pass for the present."""
    if view is None or not view["is_silent"]:
        return view
    return view | {
        "channels": [channel | {"quality": "unknown"} for channel in view.get("channels", ())],
        "traces": [{"name": trace["name"], "values": []} for trace in view["traces"]],
        "flashes": [],
    }
