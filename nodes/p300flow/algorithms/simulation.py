"""A simulated person's EEG, for demonstrations and tests. It says nothing about real accuracy."""

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.filtering import butterworth

CHANNELS = ("Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8")

# All of these are made up, to look like EEG.

# Microvolts at each channel.
P300 = np.array([2.6, 5.2, 5.0, 6.8, 5.0, 2.9, 2.4, 2.9])
VISUAL_RESPONSE = np.array([0.2, 0.3, 0.8, 0.8, 0.8, 2.0, 2.2, 2.0])
BLINK = np.array([90.0, 40.0, 16.0, 18.0, 16.0, 6.0, 5.0, 6.0])

# Low edge, high edge and microvolts of the background rhythms.
RHYTHMS = ((0.3, 3.0, 7.0), (2.0, 8.0, 4.0), (8.0, 12.0, 4.0), (12.0, 30.0, 2.0))
BLINKS_PER_SECOND = 0.15
P300_LATENCY, P300_JITTER = 0.32, 0.025


class SimulatedPerson:
    """Coloured, spatially mixed noise with blinks, to which flashes add their responses.

    `seed` fixes the head, and `sitting` the noise, so one person can calibrate and then spell.
    """

    def __init__(self, rate: float, seed: int, sitting: int) -> None:
        head = np.random.default_rng(seed)
        self.rate = rate
        self.position = 0
        self._random = np.random.default_rng([seed, sitting])
        self._offsets = head.uniform(-2000, 2000, len(CHANNELS))
        self._ahead = np.zeros((0, len(CHANNELS)))
        self._rhythms = []
        for low, high, microvolts in RHYTHMS:
            mixing = head.normal(size=(len(CHANNELS),) * 2) + 2 * head.normal(size=(len(CHANNELS), 1))
            mixing *= microvolts * np.sqrt(rate / 2 / (high - low)) / np.linalg.norm(mixing, axis=0)
            band = butterworth(low, high, 1, rate)
            band.apply(np.zeros((1, len(CHANNELS))))
            self._rhythms.append((band, mixing))

    def see(self, onset: float, is_target: bool) -> None:
        """Respond to a flash at `onset` seconds."""
        self._add_wave(onset + 0.11, 0.02, VISUAL_RESPONSE)
        self._add_wave(onset + 0.17, 0.025, -VISUAL_RESPONSE)
        if is_target:
            peak = onset + self._random.normal(P300_LATENCY, P300_JITTER)
            self._add_wave(peak, 0.06, P300 * self._random.uniform(0.6, 1.4))
            self._add_wave(onset + 0.2, 0.03, -VISUAL_RESPONSE)

    def read(self, n_times: int) -> Array:
        """The next (n_times, n_channels) microvolts."""
        seconds, shape = n_times / self.rate, (n_times, len(CHANNELS))
        for delay in self._random.uniform(0, seconds, self._random.poisson(BLINKS_PER_SECOND * seconds)):
            self._add_wave(self.position / self.rate + delay + 0.3, 0.07, BLINK)
        self._extend(n_times)
        signal: Array = self._ahead[:n_times] + self._offsets + self._random.normal(size=shape)
        for band, mixing in self._rhythms:
            signal += band.apply(self._random.normal(size=shape)) @ mixing
        self._ahead = self._ahead[n_times:]
        self.position += n_times
        return signal

    def _add_wave(self, peak: float, width: float, pattern: Array) -> None:
        start, stop = (max(0, round(time * self.rate) - self.position) for time in (peak - 4 * width, peak + 4 * width))
        self._extend(stop)
        times = (self.position + np.arange(start, stop)) / self.rate
        self._ahead[start:stop] += np.outer(np.exp(-0.5 * ((times - peak) / width) ** 2), pattern)

    def _extend(self, n_times: int) -> None:
        if n_times > len(self._ahead):
            self._ahead = np.concatenate((self._ahead, np.zeros((n_times - len(self._ahead), len(CHANNELS)))))
