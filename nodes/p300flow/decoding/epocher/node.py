import bisect
import math
import operator
from collections import deque
from collections.abc import Collection, Iterable, Iterator
from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec.structs import replace

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.windows import snap
from p300flow.decoding.epocher.history import History
from p300flow.decoding.trainable import Examples, Trainable
from p300flow.server.findings import Finding, note, roughly
from p300flow.server.frames import Chunk, Clock, Description, End, Fitted, Frame, Gap, Repair
from p300flow.trials.frames import Change, Epoch, Flash, TrialEnd, TrialStart, Watermark
from p300flow.trials.learning_frames import Update, Withheld

# Unless a constant gives another reason, it is a guess that holds on the recordings of docs/benchmarks.md.

# A wrong unit is a factor of 1000 at least, while EEG stays well within this.
PLAUSIBLE_SCALE = 30.0
FLAT_SCALE = 1e-12
# The gain is the median of this many epochs' sizes, and counts as 1 while it is within that factor of it.
GAIN_EPOCHS = 9
USUAL_GAIN = 1.6
# The operator is told if the signal has been this many times larger or smaller over this many seconds.
NOTABLE_GAIN, NOTABLE_SECONDS = 2.5, 5
# A channel is flat at this share of the others' range, and that matters from this share of the channels on.
FLAT_SHARE, NOTABLE_FLAT = 1e-3, 1 / 16
# OpenViBE counts time in these, and forgives a date that is one short of a sample, but no more.
OPENVIBE_TICK = 2.0**-32
MOST_FILLED = 0.5
MOST_DELAY = 2
MISSING = "the signal is missing"


class Epocher(Trainable):
    """Cuts one epoch for each flash, interpolating where an onset falls between samples.

    Targets stop here, so that no later node can see them. An epoch is rejected, with its reason, if
    its signal is lost, mostly filled in, or 30 times larger or smaller than in the calibration.

    duration: an epoch's length in seconds.
    offset: seconds from the flash to the epoch's first sample.
    delay: seconds by which the screen, or the EEG's link, lags the markers. Unlike `offset` it may differ from the
        model's. By default it is what it was in training, where the default is 0.
    align: `floor` starts at the last sample before the onset and rounds the length down, as OpenViBE does.
    """

    inputs = {"signal": "signal", "events": "events"}
    outputs = {"out": "epochs"}
    needs_model = False
    uses_labels = False
    array_shapes = {"amplitude": "", "delay?": "", "flat?": ""}
    free_parameters = local_parameters = changeable = ("delay",)

    duration: Annotated[float, msgspec.Meta(gt=0, le=10)] = 0.6
    offset: Annotated[float, msgspec.Meta(ge=-10, le=10)] = 0.0
    align: Literal["interpolate", "floor"] = "interpolate"
    delay: Annotated[float, msgspec.Meta(ge=-MOST_DELAY, le=MOST_DELAY)] | None = None

    def __post_init__(self) -> None:
        # Output follows the order of the events alone, however the two inputs interleave.
        self._waiting: deque[Frame] = deque()
        self._histories: list[History] = []
        self._signal_ended = False
        self._segment: int | None = None
        self._watermark = -math.inf
        self._is_withheld = self._was_resent = False
        self._amplitudes: deque[float] = deque(maxlen=GAIN_EPOCHS)
        # One for each watermark, whether or not anything flashes.
        self._watched_scales: deque[float] = deque(maxlen=NOTABLE_SECONDS)

    def length(self, rate: float) -> int:
        return max(1, math.floor(snap(self.duration * rate)) if self.align == "floor" else round(self.duration * rate))

    def fit_duration(self) -> float:
        return self.duration

    def fit(self, examples: Examples) -> Fitted:
        return self.sizes(examples.values) | {"delay": np.array(self.delay or 0.0)}

    def sizes(self, epochs: Iterable[Array]) -> Fitted:
        """The usual range of an epoch (n_times, n_channels), and the usual number of its flat channels."""
        amplitude, n_flat = np.median([_amplitude(epoch) for epoch in epochs], axis=0)
        return {"amplitude": np.array(amplitude), "flat": np.array(n_flat)}

    def process(self, frame: Frame, port: str) -> Iterator[Frame]:
        if port == "events":
            self._waiting.append(frame)
        else:
            self._remember(frame)
        while self._waiting and self._is_due(self._waiting[0]):
            yield from self._answer(self._waiting.popleft())

    def _remember(self, frame: Frame) -> None:
        if isinstance(frame, Chunk | Repair):
            if self._histories:
                self._histories[-1].add(frame)
            return
        if isinstance(frame, Update):
            # With the first model, the recent signal comes again.
            self._histories, self._was_resent = self._histories if self._was_resent else [], True
            return
        if isinstance(frame, Clock):
            return
        if self._histories and (not isinstance(frame, Gap) or frame.final):
            self._histories[-1].closed = True
        if isinstance(frame, Description):
            self._histories.append(History(frame))
        self._signal_ended = isinstance(frame, End)

    def _history(self) -> History | None:
        """The signal of the segment that the events have reached. Earlier ones are gone by then."""
        oldest = self._histories[0] if self._histories else None
        return oldest if oldest and oldest.description.segment == self._segment else None

    def _lead(self) -> float:
        """Seconds from a marker to its epoch's first sample."""
        return self.offset + (float(self.fitted.get("delay", 0.0)) if self.delay is None else self.delay)

    def _window(self, flash: Flash, history: History) -> tuple[float, int]:
        """An epoch's start in seconds, and its length in samples."""
        start, rate = flash.onset + self._lead(), history.description.rate
        return math.floor((start + OPENVIBE_TICK) * rate) / rate if self.align == "floor" else start, self.length(rate)

    def _is_due(self, event: Frame) -> bool:
        if isinstance(event, Flash) and event.onset >= self._watermark and (history := self._history()):
            return history.settled(*self._window(event, history))
        if isinstance(event, Update) and event.montage and not self._signal_ended:
            return self._was_resent and (bool(self._histories) or self._segment is None)
        if isinstance(event, Description):
            return self._signal_ended or any(
                history.description.segment >= event.segment for history in self._histories
            )
        return True

    def _answer(self, event: Frame) -> Iterator[Frame]:
        if isinstance(event, Flash):
            yield self._cut(event)
        elif isinstance(event, TrialStart | TrialEnd):
            self._is_withheld = False
            yield replace(event, target=None)
        elif isinstance(event, Watermark):
            passed, self._watermark = self._watermark, max(self._watermark, event.onset)
            if history := self._history():
                self._watch(history, passed + self._lead())
                # The delay may be set to any other before the next trial.
                history.forget(self._watermark + self.offset - MOST_DELAY)
        elif isinstance(event, Description):
            self._segment, self._watermark = event.segment, -math.inf
            current = [history for history in self._histories if history.description.segment >= event.segment]
            self._histories = current or self._histories[-1:]
            yield history.description if (history := self._history()) else event
        else:
            self._is_withheld |= isinstance(event, Withheld)
            if isinstance(event, Update) and event.montage and not self.fitted and (history := self._history()):
                yield history.description
            yield event

    def _watch(self, history: History, start: float) -> None:
        """Compare the signal's size with the calibration's. No frame depends on this, so it waits for no signal."""
        typical = float(self.fitted.get("amplitude", 0))
        data = history.window(start, self.length(history.description.rate)) if typical and start > 0 else None
        if data is not None and not math.isnan(amplitude := _amplitude(data)[0]):
            self._watched_scales.append(amplitude / typical)
            if 2 * len(self._watched_scales) > NOTABLE_SECONDS:
                note(self.findings, "amplitude", _amplitude_finding(_middle(self._watched_scales)))

    def _cut(self, flash: Flash) -> Epoch:
        if flash.onset < self._watermark:
            return self._reject(flash, "the marker came too late")
        if (history := self._history()) is None:
            return self._reject(flash, MISSING)
        window = self._window(flash, history)
        if (data := history.window(*window)) is None:
            return self._reject(flash, MISSING)
        filled = history.filled_share(*window) if history.repairs else 0.0
        amplitude, n_flat = _amplitude(data)
        if filled > MOST_FILLED or math.isnan(amplitude):
            return self._reject(flash, "the signal is not numbers")
        change = Change()
        if typical := float(self.fitted.get("amplitude", 0)):
            scale = amplitude / typical
            if scale < FLAT_SCALE:
                return self._reject(flash, "the signal is flat")
            if not 1 / PLAUSIBLE_SCALE < scale < PLAUSIBLE_SCALE:
                problem = f"the signal's scale is 1e{round(math.log10(scale))} times the calibration's; check its unit"
                return replace(self._reject(flash, problem), out_of_scale=data)
            self._amplitudes.append(amplitude)
            gain = _middle(self._amplitudes) / typical
            lacks_channels = n_flat - float(self.fitted.get("flat", 0)) >= NOTABLE_FLAT * data.shape[1]
            change = Change(1.0 if 1 / USUAL_GAIN < gain < USUAL_GAIN else gain, lacks_channels)
        if filled:
            self.counts["epochs repaired"] += 1
        return Epoch(flash.onset, flash.cells, data, change=change, marker=flash.marker)

    def _reject(self, flash: Flash, problem: str) -> Epoch:
        if not self._is_withheld:
            self.counts[f"epochs rejected ({problem})"] += 1
        return Epoch(flash.onset, flash.cells, None, problem, marker=flash.marker)


def _middle(scales: Collection[float]) -> float:
    return sorted(scales)[len(scales) // 2]


def _amplitude_finding(scale: float) -> Finding | None:
    if 1 / NOTABLE_GAIN < scale < NOTABLE_GAIN:
        return None
    if scale < FLAT_SCALE:
        return Finding("The EEG is flat: check the amplifier and its leads.", True)
    size = f"The EEG is {roughly(scale)} times its size in the calibration"
    if 1 / PLAUSIBLE_SCALE < scale < PLAUSIBLE_SCALE:
        return Finding(f"{size}: check the cap, the reference and the amplifier's gain.")
    return Finding(f"{size}, so nothing is typed: check that the cap is on, and the unit (eeg.unit).", True)


def _amplitude(epoch: Array) -> tuple[float, int]:
    """The middle channel's range, which a few wild electrodes do not move, and how many channels are flat.

    The range is NaN unless all is finite.
    """
    ranges: list[float] = sorted(map(operator.sub, epoch.max(axis=0).tolist(), epoch.min(axis=0).tolist()))
    if not math.isfinite(sum(ranges)):
        return math.nan, 0
    # Flat channels would pull the middle down.
    n_flat = bisect.bisect_left(ranges, FLAT_SHARE * ranges[len(ranges) // 2])
    return ranges[(n_flat + len(ranges)) // 2], n_flat
