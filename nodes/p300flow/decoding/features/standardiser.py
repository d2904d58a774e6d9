import logging
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.channel_repair import distance_mahalanobis, precision, repair_channels
from p300flow.algorithms.drift import without_large_drift
from p300flow.decoding.trainable import Examples, Trainable
from p300flow.server.frames import Chunk, Description, Fitted, Frame
from p300flow.server.node import Positive
from p300flow.trials.frames import Epoch

log = logging.getLogger(__name__)

# Unless a constant gives another reason, it is a guess that holds on the recordings of docs/benchmarks.md.

# Turns a median absolute deviation into the standard deviation of Gaussian noise.
MAD_TO_DEVIATION = 1.4826
MOST_SAMPLES = 20_000
LASTING_EPOCHS = 40
# An epoch is flat in a channel at this share of that channel's larger ranges.
FLAT_SHARE = 1e-4


class Standardiser(Trainable):
    """Gives each channel the centre 0 and spread 1 that it had during the calibration's flashes.

    robust: goes by medians, which blinks and transients do not move.
    clip: softly limits values to this many spreads.
    repair: rebuilds a channel that is flat or astray in an epoch from the others. It works after an epocher only.
    drift: takes the drift out of an epoch in which that of most channels is over this many spreads, as while an
        amplifier settles. Clipping would flatten the response that rides on it. It works after an epocher only.
    """

    inputs = {"in": "signal|epochs"}
    outputs = {"out": "signal|epochs"}
    uses_labels = False
    free_parameters = ("drift",)
    array_shapes = {"centre": "c", "gain": "c", "precision?": "cc"}

    robust: bool = False
    clip: Positive | None = None
    repair: bool = False
    drift: Positive | None = None

    def __post_init__(self) -> None:
        self._channels: tuple[str, ...] = ()
        self._streaks: dict[int, int] = {}

    def fit(self, examples: Examples) -> Fitted:
        samples = examples.values.reshape(-1, len(examples.channels))
        rows = slice(None, None, len(samples) // MOST_SAMPLES + 1)
        few = samples[rows]
        if self.robust:
            # A lead that was plugged in late is measured from then on.
            ranges = np.ptp(examples.values, axis=1)
            is_alive = np.repeat(ranges >= FLAT_SHARE * np.quantile(ranges, 0.9, axis=0), examples.values.shape[1], 0)
            alive = [
                values[chosen] if chosen.any() else values
                for values, chosen in zip(few.T, is_alive[rows].T, strict=True)
            ]
            centre = np.array([np.median(values) for values in alive])
            deviations = [np.median(np.abs(values - middle)) for values, middle in zip(alive, centre, strict=True)]
            spread = MAD_TO_DEVIATION * np.array(deviations)
        else:
            centre, spread = samples.mean(axis=0), samples.std(axis=0)
        gain = 1 / np.where(spread > 1e-9 * spread.max(), spread, np.inf)
        relations = {"precision": precision(self._limited((few - centre) * gain))} if self.repair else {}
        return {"centre": centre, "gain": gain, **relations}

    def process(self, frame: Frame, port: str) -> Iterator[Frame]:
        if isinstance(frame, Epoch | Chunk) and frame.data is not None:
            # What counts as astray or as too large grows with the signal, so that another gain bends nothing.
            size = frame.change.gain if isinstance(frame, Epoch) else 1.0
            data = (frame.data - size * self.fitted["centre"]) * self.fitted["gain"]
            if self.drift and isinstance(frame, Epoch):
                data = without_large_drift(data, self.drift)
            if self.repair and isinstance(frame, Epoch):
                data, bad = repair_channels(data, self.fitted["precision"], self.fitted["gain"] > 0, size)
                self._note(bad)
                data = self._limited(data, size)
                distance = distance_mahalanobis(data / size, self.fitted["precision"])
                frame = replace(frame, data=data, change=replace(frame.change, strangeness=distance))
            else:
                frame = replace(frame, data=self._limited(data, size))
        elif isinstance(frame, Description):
            self._channels, frame = frame.channels, replace(frame, unit=None)
        yield frame

    def _note(self, bad: list[int]) -> None:
        """A blink or a twitch is rebuilt too, but only a channel that stays bad is news."""
        self._streaks = {channel: self._streaks.get(channel, 0) + 1 for channel in bad}
        for channel, streak in self._streaks.items():
            if streak >= LASTING_EPOCHS:
                what = f"epochs in which {self._channels[channel]} had gone bad"
                self.counts[what] += 1
                if self.counts[what] == 1:
                    log.warning(
                        "%s has gone bad, and is being rebuilt from the other channels", self._channels[channel]
                    )

    def _limited(self, data: Array, size: float = 1.0) -> Array:
        return self.clip * size * np.tanh(data / (self.clip * size)) if self.clip else data
