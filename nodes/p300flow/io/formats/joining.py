"""Lays the channels of several amplifiers side by side."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.timeline import Timeline
from p300flow.server.errors import InputError
from p300flow.signal.montage import MICROVOLTS
from p300flow.trials.recording import Recording


def join(streams: Mapping[str, tuple[Recording, Array]]) -> Recording:
    """From each stream's signal and stamps, by name, one signal at the first one's stamps."""
    (first, times), *others = streams.values()
    if any(other.rate != first.rate for other, _ in others):
        raise InputError(f"its streams {' and '.join(streams)} differ in rate, so only one of them can be read")
    units = {recording.unit for recording, _ in streams.values()}
    gains = {unit: MICROVOLTS[unit or "uV"] if len(units) > 1 else 1.0 for unit in units}
    blocks = [first.signal * gains[first.unit]]
    blocks += [_at(times, first, other, stamps) * gains[other.unit] for other, stamps in others]
    counts = Counter(channel for recording, _ in streams.values() for channel in recording.channels)
    names = tuple(
        channel if counts[channel] == 1 else f"{name} {channel}"
        for name, (recording, _) in streams.items()
        for channel in recording.channels
    )
    return Recording(np.hstack(blocks), first.rate, names, first.unit if len(units) == 1 else "uV")


def _at(times: Array, first: Recording, other: Recording, stamps: Array) -> Array:
    """The other's signal at the first one's samples, NaN where it has none. Each amplifier has its own clock."""
    (numbers, _, own), (_, signal, theirs) = _timeline(first, times), _timeline(other, stamps)
    anchors = np.arange(times[0] - 1, times[-1] + 2)
    positions = np.interp(numbers, [own.place(at) for at in anchors], [theirs.place(at) for at in anchors]).round(3)
    rows = np.arange(len(signal))
    return np.column_stack([np.interp(positions, rows, channel, np.nan, np.nan) for channel in signal.T])


def _timeline(recording: Recording, stamps: Array) -> tuple[Array, Array, Timeline]:
    """Each sample's number once the lost ones are counted, the signal with those filled in, and their timeline."""
    timeline = Timeline(recording.rate, len(stamps) / recording.rate + 1, longest_fill=600.0)
    pieces = timeline.add(stamps, recording.signal, last=True)
    if timeline.leftover:
        raise InputError("the stamps of one of its EEG streams break off, so only one stream at a time can be read")
    numbers = np.concatenate([piece.start + np.arange(len(piece.data)) for piece in pieces if not piece.lost])
    return numbers, np.concatenate([piece.data for piece in pieces]), timeline
