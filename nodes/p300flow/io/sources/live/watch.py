"""Tells the operator what is wrong with a live signal, without changing it."""

import logging
import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.quality import channel_quality
from p300flow.io.sources.live.arrivals import Samples, SignalFound
from p300flow.server.findings import Finding
from p300flow.signal.montage import is_eeg, some_names

log = logging.getLogger(__name__)

STUCK_SECONDS = 2.0
LAG_BIN_SECONDS = 4.0
LAG_BINS = (6, 75)
# Milliseconds a minute. Less than this moves a response by little within a session.
NOTABLE_TREND = 2.0
# Channels are judged at no less than this rate, which shows the mains, and at little more.
QUALITY_RATE = 250.0
CHANNEL_ADVICE = {
    "flat": "flat: check the lead and its plug",
    "railed": "at the amplifier's limit: check the contact with the scalp",
    "mains": "full of mains hum: add gel, and check the ground and the reference",
    "noisy": "noisy: add gel, and keep the lead still",
}


def judge_electrodes(signal: Array, channels: Sequence[str], rate: float) -> tuple[dict[str, str], Finding | None]:
    """Each EEG channel's quality in a second or more of (n_times, n_channels) signal, and what to say of the faulty."""
    stride = max(1, int(rate / QUALITY_RATE))
    columns = [column for column, name in enumerate(channels) if is_eeg(name)]
    quality = channel_quality(signal[::stride, columns], rate / stride)
    by_name = {channels[column]: state for column, state in zip(columns, quality, strict=True)}
    sentences = []
    for kind, advice in CHANNEL_ADVICE.items():
        if names := [name for name, state in by_name.items() if state == kind]:
            sentences.append(f"{some_names(names, 4)} {'is' if len(names) == 1 else 'are'} {advice}.")
    n_dead = quality.count("flat") + quality.count("railed")
    return by_name, Finding(" ".join(sentences), 2 * n_dead > len(quality)) if sentences else None


class SignalWatch:
    def __init__(self, stream: SignalFound) -> None:
        self._stream = stream
        self.electrodes: Finding | None = None
        self.quality: dict[str, str] = {}
        self._stamps: list[float] = []
        self._parts: list[Array] = []
        self._first: Array | None = None
        self._moved = np.zeros(len(stream.channels), dtype=bool)
        self._stuck: list[str] = []
        self.is_bunched = False
        # The least (lag, arrival) of each few seconds: transport only ever adds to the lag.
        self._lags: deque[tuple[float, float]] = deque(maxlen=LAG_BINS[1])
        self._bin_began = -np.inf
        self._trend = 0.0

    def see(self, samples: Samples) -> None:
        if self._first is None:
            self._first = np.nan_to_num(samples.data[0])
        if not self._moved.all():
            self._moved |= ((samples.data != self._first) & np.isfinite(samples.data)).any(axis=0)
        self._stamps += samples.stamps.tolist()
        self._parts.append(samples.data)
        if len(self._stamps) >= STUCK_SECONDS * self._stream.rate:
            self._review()
        if samples.arrived is not None and math.isfinite(samples.stamps[-1]):
            self._follow_lag(samples.arrived - samples.stamps[-1] - samples.offset, samples.arrived)

    def _review(self) -> None:
        stuck = [name for name, moved in zip(self._stream.channels, self._moved, strict=True) if not moved]
        if stuck != self._stuck:
            if stuck:
                log.warning("stuck at one value (flat or railed): %s. Check the electrodes", ", ".join(stuck))
            else:
                log.info("no channel is stuck any more")
        is_bunched = np.abs(np.diff(list(filter(math.isfinite, self._stamps)))) < 0.05 / self._stream.rate
        if not self.is_bunched and is_bunched.sum() > len(self._stamps) / 2:
            self.is_bunched = True
            log.warning(
                "the stamps of %r are bunched: it stamps samples as it sends them, so markers may be off by a block",
                self._stream.name,
            )
        self._stuck, self._first = stuck, None
        self.quality, self.electrodes = judge_electrodes(
            np.concatenate(self._parts), self._stream.channels, self._stream.rate
        )
        self._stamps.clear()
        self._parts.clear()
        self._moved[:] = False

    def _follow_lag(self, lag: float, now: float) -> None:
        if now < self._bin_began + LAG_BIN_SECONDS:
            self._lags[-1] = min(self._lags[-1], (lag, now))
            return
        if len(self._lags) >= LAG_BINS[0]:
            self._report_trend()
        self._lags.append((lag, now))
        self._bin_began = now

    def _report_trend(self) -> None:
        lags, times = (np.array(self._lags) - self._lags[0]).T
        (slope, _), covariance = np.polyfit(times, lags, 1, cov=True)
        trend, doubt = 60_000 * slope, 60_000 * np.sqrt(covariance[0, 0])
        if abs(trend) > max(NOTABLE_TREND, 4 * doubt, 2 * abs(self._trend)):
            self._trend = trend
            if slope < -0.2:
                log.info("%r plays at %.1f times real time", self._stream.name, 1 - slope)
                return
            log.warning(
                "the stamps of %r drift: they %s their arrival by %.1f ms a minute. If the markers are stamped "
                "by another program, they will slip against the EEG; add --set eeg.restamp=signal",
                self._stream.name,
                "fall behind" if trend > 0 else "run ahead of",
                abs(trend),
            )
