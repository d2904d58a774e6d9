"""Lays the channels of several amplifiers side by side."""

from collections import Counter
from collections.abc import Mapping
from functools import partial

import numpy as np
from msgspec.structs import replace

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.timeline import Timeline
from p300flow.server.errors import InputError
from p300flow.signal.auxiliary import named_as_aux
from p300flow.signal.montage import MICROVOLTS
from p300flow.trials.recording import Aux, Recording, with_rows


def join(streams: Mapping[str, tuple[Recording, Array]]) -> Recording:
    """From each stream's signal and stamps, by name, one signal at the first one's stamps."""
    (first, times), *others = streams.values()
    if any(other.rate != first.rate for other, _ in others):
        raise InputError(f"its streams {' and '.join(streams)} differ in rate, so only one of them can be read")
    recordings = [first, *(with_rows(other, partial(_at, times, first.rate, stamps)) for other, stamps in others)]
    by_name = dict(zip(streams, recordings, strict=True))
    eeg, aux = _side_by_side(by_name), None
    if any(recording.aux for recording in recordings):
        parts = {name: part for name, own in by_name.items() if (part := own.aux or _named_aux(own)).channels}
        aux = _side_by_side(parts)
        aux = aux if all(part.unit for part in parts.values()) else replace(aux, unit=None)
    return Recording(eeg.signal, first.rate, eeg.channels, eeg.unit, aux=aux)


def _named_aux(recording: Recording) -> Aux:
    columns = named_as_aux(recording.channels)
    return Aux(recording.signal[:, columns], tuple(recording.channels[column] for column in columns), recording.unit)


def _side_by_side(parts: Mapping[str, Recording | Aux]) -> Aux:
    """In one unit. A channel whose name comes twice gets its stream's name before it."""
    units = {part.unit for part in parts.values()}
    blocks = [part.signal * (MICROVOLTS[part.unit or "uV"] if len(units) > 1 else 1.0) for part in parts.values()]
    counts = Counter(channel for part in parts.values() for channel in part.channels)
    names = tuple(
        channel if counts[channel] == 1 else f"{name} {channel}"
        for name, part in parts.items()
        for channel in part.channels
    )
    return Aux(np.hstack(blocks), names, units.pop() if len(units) == 1 else "uV")


def _at(times: Array, rate: float, stamps: Array, samples: Array) -> Array:
    """Another stream's samples at the first one's times, NaN where it has none. Each amplifier has its own clock."""
    (numbers, _, own), (_, signal, theirs) = _timeline(times[:, None], rate, times), _timeline(samples, rate, stamps)
    anchors = np.arange(times[0] - 1, times[-1] + 2)
    positions = np.interp(numbers, [own.place(at) for at in anchors], [theirs.place(at) for at in anchors]).round(3)
    rows = np.arange(len(signal))
    return np.column_stack([np.interp(positions, rows, channel, np.nan, np.nan) for channel in signal.T])


def _timeline(samples: Array, rate: float, stamps: Array) -> tuple[Array, Array, Timeline]:
    """Each sample's number once the lost ones are counted, the signal with those filled in, and their timeline."""
    timeline = Timeline(rate, len(stamps) / rate + 1, longest_fill=600.0)
    pieces = timeline.add(stamps, samples, last=True)
    if timeline.leftover:
        raise InputError("the stamps of one of its EEG streams break off, so only one stream at a time can be read")
    numbers = np.concatenate([piece.start + np.arange(len(piece.data)) for piece in pieces if not piece.lost])
    return numbers, np.concatenate([piece.data for piece in pieces]), timeline
