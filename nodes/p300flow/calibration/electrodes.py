"""Decides which channels a model uses."""

from collections.abc import Sequence
from typing import NamedTuple

from p300flow.algorithms.quality import Fault, find_faults
from p300flow.core.errors import InputError
from p300flow.core.graph import Graph
from p300flow.core.montage import Montage, channel_key, find_channels
from p300flow.core.recording import Recording
from p300flow.processing.channels import Channels


class Electrodes(NamedTuple):
    montage: Montage
    # The channels that have a fault in every recording, and a sentence on each.
    suspects: list[str]
    warnings: list[str]


def choose_electrodes(graph: Graph, recordings: Sequence[Recording], channels: Sequence[str] | None) -> Electrodes:
    """The channels that were asked for, or else all, without those that carry nothing of their own."""
    if not recordings:
        raise InputError("there is no recording to train on")
    first, selectors = recordings[0], graph.of_type(Channels)
    for port in graph.entries():
        if channels is None and port.node in selectors:
            channels = selectors[port.node].keep or None
    columns = find_channels(channels or first.channels, first.channels)
    if len(set(columns)) < len(columns):
        raise InputError("a channel is named twice")
    names = [first.channels[column] for column in columns]

    faults = _lasting_faults(recordings, names)
    # A selector in the graph must still find the channels that it names.
    named = {channel_key(name) for selector in selectors.values() for name in selector.keep + selector.drop}
    useless = {fault.channel for fault in faults if fault.is_useless}
    if len(useless) == len(names):
        raise InputError("every channel of the calibration is flat")
    kept = tuple(name for column, name in enumerate(names) if column not in useless or channel_key(name) in named)
    warnings = [
        f"channel {names[fault.channel]} {'is left out: it ' if fault.is_useless else ''}{fault.describe(names)}"
        for fault in faults
    ]
    return Electrodes(Montage(kept, first.rate, first.unit), [names[fault.channel] for fault in faults], warnings)


def _lasting_faults(recordings: Sequence[Recording], names: list[str]) -> list[Fault]:
    found = []
    for recording in [own for own in recordings if own.events] or recordings:
        try:
            found.append(find_faults(recording.signal[:, find_channels(names, recording.channels)]))
        except InputError as error:
            raise InputError(f"{recording.name}: {error}") from error
    kinds = [{fault[:2] for fault in faults} for faults in found]
    return [fault for fault in found[0] if all(fault[:2] in own for own in kinds)]
