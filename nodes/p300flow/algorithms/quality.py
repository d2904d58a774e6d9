"""What is wrong with a signal's channels."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from p300flow.algorithms.arrays import Array

# Unless a constant gives another reason, it is a guess that holds on the recordings of docs/benchmarks.md.

# Judged on the steps between samples, which drift and offsets do not touch. Neighbours in a cap of 64 reach 0.988.
BRIDGED_CORRELATION = 0.995
NOISY_RATIO = 6.0
RAILED_SHARE = 0.05
STILL_SHARE, MOST_LEVELS = 0.4, 128
MOST_VALUES = 1 << 19
# Hz: the decoder's band, above the blinks. And the share of the mains' power that a fourth-order band pass up to
# 20 Hz lets through, of which the decimator's averaging then removes nine tenths.
JUDGED_BAND = (4.0, 30.0)
HUM_LEFT = 0.1 * (20 / 50) ** 8


class Fault(NamedTuple):
    """`kind` is flat, railed, copied, bridged or noisy; or stepped or counting, for what is no electrode at all.

    `twin` is the channel that it copies or is bridged to.
    """

    channel: int
    kind: str
    twin: int | None = None

    @property
    def is_useless(self) -> bool:
        return self.kind in ("flat", "copied") or self.is_not_eeg

    @property
    def is_not_eeg(self) -> bool:
        return self.kind in ("stepped", "counting")

    def describe(self, names: Sequence[str]) -> str:
        twin = "" if self.twin is None else names[self.twin]
        return {
            "copied": f"repeats {twin}",
            "bridged": f"is bridged to {twin}",
            "stepped": "jumps between a few levels, as a trigger does, and is not EEG",
            "counting": "rises in even steps, as a counter does, and is not EEG",
        }.get(self.kind, f"is {self.kind}")


def find_faults(signal: Array) -> list[Fault]:
    """At most one fault for each channel of an (n_times, n_channels) signal."""
    if len(signal) < 3:
        return []
    rows = np.arange(0, len(signal) - 1, max(1, min(signal.size // MOST_VALUES, len(signal) // 4096)))
    values = np.nan_to_num(signal[rows].astype(np.float64), nan=0, posinf=0, neginf=0)
    with np.errstate(invalid="ignore"):
        steps = np.nan_to_num(signal[rows + 1].astype(np.float64) - signal[rows], nan=0, posinf=0, neginf=0)
    sizes = np.abs(steps)
    flat = (sizes > 0).mean(axis=0) <= 0.02
    at_limit = (values == values.max(axis=0)) | (values == values.min(axis=0))
    railed = (at_limit & (sizes == 0)).mean(axis=0) > RAILED_SHARE
    not_eeg = _not_eeg(values, steps, flat)
    # A transient that all channels share would make them all look alike.
    typical = _quantile(sizes[:: max(1, len(sizes) // 4096)], 0.9)
    steps = steps.clip(-3 * typical, 3 * typical)
    products = steps.T @ steps
    norms = np.sqrt(np.diag(products))
    likeness = np.tril(np.abs(products) / np.maximum(np.outer(norms, norms), 1e-300), k=-1)
    noisy = typical > NOISY_RATIO * _quantile(typical[~flat]) if not flat.all() else flat

    faults = []
    for channel, row in enumerate(likeness):
        if channel in not_eeg:
            faults.append(Fault(channel, not_eeg[channel]))
        elif flat[channel] or railed[channel]:
            faults.append(Fault(channel, "flat" if flat[channel] else "railed"))
        elif row.max() > BRIDGED_CORRELATION:
            faults.append(Fault(channel, "copied" if row.max() > 1 - 1e-9 else "bridged", int(row.argmax())))
        elif noisy[channel]:
            faults.append(Fault(channel, "noisy"))
    return faults


def _not_eeg(values: Array, steps: Array, flat: Array) -> dict[int, str]:
    """The channels whose content is of another kind, from (n_times, n_channels) values and the steps after them."""
    usual = _quantile(steps[:: len(steps) // 512 + 1])
    is_usual = (np.abs(steps - usual) <= 0.02 * np.abs(usual)).mean(axis=0)
    kinds = dict.fromkeys(np.flatnonzero((usual != 0) & (is_usual > 0.8)).tolist(), "counting")
    for channel in np.flatnonzero((usual == 0) & (is_usual > STILL_SHARE) & ~flat).tolist():
        n_levels, jumps = len(np.unique(values[:, channel])), np.abs(steps[steps[:, channel] != 0, channel])
        # Coarse EEG stands still too, but moves by one level at a time.
        if n_levels <= 4 or (n_levels <= MOST_LEVELS and _quantile(jumps) > 1.5 * jumps.min()):
            kinds[channel] = "stepped"
    return kinds


def _quantile(values: Array, share: float = 0.5) -> Array:
    """Along the first axis. A live source runs this all day, and NumPy's general one loads and caches far more."""
    place = share * (len(values) - 1)
    below, above = np.sort(values, axis=0)[[math.floor(place), math.ceil(place)]]
    quantile: Array = below + place % 1 * (above - below)
    return quantile


def typical_step(signal: Array) -> float:
    """The median change between samples of an (n_times, n_channels) signal, where there is one; else 0."""
    with np.errstate(invalid="ignore"):
        steps = np.abs(np.diff(signal[: MOST_VALUES // max(1, signal.shape[1])].astype(np.float64), axis=0))
    steps = steps[np.isfinite(steps) & (steps > 0)]
    return float(np.median(steps)) if len(steps) else 0.0


def channel_quality(signal: Array, rate: float) -> list[str]:
    """Each channel of a second or more of (n_times, n_channels) signal: good, flat, railed, mains or noisy.

    Hum is judged by what the decoder's band pass leaves of it, and noise without the hum.
    """
    centred = np.nan_to_num(signal - signal[0], posinf=0, neginf=0)
    power = np.abs(np.fft.rfft((centred - centred.mean(axis=0)) * np.hanning(len(signal))[:, None], axis=0)) ** 2
    frequencies = np.fft.rfftfreq(len(signal), 1 / rate)
    hum = power[np.abs(np.abs(frequencies - 55) - 5) < 1.5].sum(axis=0)
    eeg = power[(frequencies > JUDGED_BAND[0]) & (frequencies < JUDGED_BAND[1])].sum(axis=0)
    faults = {own.channel: own.kind for own in find_faults(signal) if own.twin is None and own.kind != "noisy"}
    if others := [channel for channel in range(signal.shape[1]) if channel not in faults]:
        is_harmonic = np.any([(frequencies + 4) % mains < 8 for mains in (50, 60)], axis=0)
        rest = power[~is_harmonic].sum(axis=0)
        usual = _quantile(rest[others])
        faults |= {channel: "noisy" for channel in others if rest[channel] > NOISY_RATIO**2 * usual}
        faults |= {channel: "mains" for channel in others if HUM_LEFT * hum[channel] > eeg[channel]}
    return [faults.get(channel, "good") for channel in range(signal.shape[1])]
