"""Decides which channels a model uses."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, runtime_checkable

from p300flow.algorithms.quality import Fault, find_faults
from p300flow.decoding.epocher import Epocher
from p300flow.decoding.features.standardiser import Standardiser
from p300flow.decoding.training.plausibility import Effects, measure_effects
from p300flow.server.errors import InputError, blaming
from p300flow.server.graph.graph import Graph, N
from p300flow.server.node import Node
from p300flow.signal.channels import Channels
from p300flow.signal.montage import (
    Montage,
    are_only_counted,
    channel_key,
    find_channels,
    is_eeg,
    is_open_ended,
    locate_channels,
)
from p300flow.signal.reference import Reference
from p300flow.trials.recording import Recording


@runtime_checkable
class NamesChannels(Protocol):
    def named_channels(self) -> list[str]:
        """The channels that the node cannot do without."""


class Electrodes(NamedTuple):
    montage: Montage
    # The channels that have a fault in every recording, and a sentence on each.
    suspects: list[str]
    warnings: list[str]
    effects: Effects
    # The suspects that are kept, and may hold more than EEG.
    noisy: list[str]


def choose_electrodes(
    graph: Graph, recordings: Sequence[Recording], channels: Sequence[str] | None, *, keeps_flat: bool = False
) -> Electrodes:
    """The channels that were asked for, or else all, without those that carry nothing of their own.

    keeps_flat: a model that goes on learning keeps a place for a few flat ones, since they may yet be plugged in.
    """
    if not recordings:
        raise InputError("there is no recording to train on")
    first = recordings[0]
    if not first.channels:
        raise InputError(f"{first.name} holds no signal")
    needed = _needed_by_selectors(graph, first.channels)
    names, not_eeg = _by_name(graph, first.channels, channels, needed)
    passing = [] if channels else [name for name in _not_throughout(recordings, names) if name not in needed]
    names = [name for name in names if name not in passing]
    faults = _lasting_faults(recordings, names)
    useless = {names[fault.channel] for fault in faults if fault.is_useless}
    if len(useless) == len(names):
        raise InputError("every channel of the calibration is flat, or is not EEG")
    effects, leaking = _without_leaks(graph, recordings, [name for name in names if name not in useless])
    flat = {names[fault.channel] for fault in faults if fault.kind == "flat"}
    # The standardiser gives such a channel no weight, and the epocher needs most of them to be alive.
    if keeps_flat and len(flat) < len(effects.channels) and graph.of_type(Standardiser):
        needed |= flat
    kept = tuple(name for name in names if name in effects.channels or name in needed)
    warnings = [
        *(
            f"channel {names[fault.channel]} {'is left out: it ' if fault.is_useless else ''}{fault.describe(names)}"
            for fault in faults
        ),
        *(f"channel {name} is left out: a part of the calibration lacks it" for name in passing),
        *(f"channel {name} is left out: it is not EEG" for name in not_eeg),
        *(f"channel {name} is left out: it shows the target sooner than a brain could" for name in leaking),
    ]
    suspects = [names[fault.channel] for fault in faults if not fault.is_not_eeg]
    noisy = [names[fault.channel] for fault in faults if fault.kind in ("noisy", "railed")]
    return Electrodes(Montage(kept, first.rate, first.unit), suspects, warnings, effects, noisy)


def _by_name(
    graph: Graph, available: Sequence[str], channels: Sequence[str] | None, needed: set[str]
) -> tuple[list[str], list[str]]:
    """The channels to look at, and those that their names show not to be EEG."""
    if wanted := channels or _selected_at_the_source(graph):
        names = _find(wanted, available, counted=bool(_of_the_eeg(graph, Channels)))
        return [*names, *(name for name in available if name in needed - {*names} and graph.of_type(Reference))], []
    not_eeg = [name for name in available if not is_eeg(name) and name not in needed]
    if len(not_eeg) == len(available):
        raise InputError("no channel's name is that of EEG; choose some with --channels")
    return [name for name in available if name not in not_eeg], not_eeg


def _not_throughout(recordings: Sequence[Recording], names: list[str]) -> list[str]:
    """The channels that some recordings lack, if most are left. Of channels that are only counted, none can be told."""
    columns = zip(*(locate_channels(names, own.channels) for own in recordings), strict=True)
    passing = [name for name, found in zip(names, columns, strict=True) if None in found]
    return passing if 2 * len(passing) < len(names) and not are_only_counted(names) else []


def _without_leaks(graph: Graph, recordings: Sequence[Recording], names: list[str]) -> tuple[Effects, list[str]]:
    """The effects of a target in the channels that do not show it too soon, and the names of those that do."""
    lead = sum(node.delay or 0.0 for node in graph.of_type(Epocher).values())
    effects = measure_effects(recordings, names, lead)
    if leaking := effects.leaking():
        effects = measure_effects(recordings, [name for name in names if name not in leaking], lead)
    return effects, leaking


def _of_the_eeg(graph: Graph, kind: type[N]) -> dict[str, N]:
    """The nodes of that kind, without those that work on `aux` alone."""
    entries = {port.node for port in graph.entries() if graph.source_role(graph.feeds[port]) == "signal"}
    return {name: node for name, node in graph.of_type(kind).items() if entries & {name, *graph.upstream(name)}}


def _selected_at_the_source(graph: Graph) -> list[str]:
    """The channels that selectors keep, if the signal enters the decoder through nothing else."""
    selectors = graph.of_type(Channels)
    entries = [port.node for port in graph.entries() if graph.source_role(graph.feeds[port]) == "signal"]
    kept = [selectors[name].keep if name in selectors else [] for name in entries]
    return list(dict.fromkeys(name for names in kept for name in names)) if all(kept) else []


def _needed_by_selectors(graph: Graph, available: Sequence[str]) -> set[str]:
    """The channels that nodes name, such as a selector. One that counts, as in `#3`, needs them all in place."""
    nodes = [node for node in _of_the_eeg(graph, Node).values() if isinstance(node, NamesChannels)]
    named = {channel_key(name) for node in nodes for name in node.named_channels()}
    counts = any(name.startswith("#") for name in named)
    return {name for name in available if counts or channel_key(name) in named}


def _find(wanted: Sequence[str], available: Sequence[str], *, counted: bool) -> list[str]:
    """The wanted channels' own names. If a selector will count them, those before them must stay too."""
    columns = find_channels(wanted, available)
    if counted and any(map(is_open_ended, wanted)):
        return list(available)
    if counted and all(name.startswith("#") for name in wanted):
        columns = list(range(max(columns) + 1))
    if len(set(columns)) < len(columns):
        raise InputError("a channel is named twice")
    return [available[column] for column in columns]


def _lasting_faults(recordings: Sequence[Recording], names: list[str]) -> list[Fault]:
    found = []
    for recording in [recording for recording in recordings if recording.events] or recordings:
        with blaming(recording.name):
            found.append(find_faults(recording.signal[:, find_channels(names, recording.channels)]))
    kinds = [{fault[:2] for fault in faults} for faults in found]
    return [fault for fault in found[0] if all(fault[:2] in found_kinds for found_kinds in kinds)]
