"""The XML with which LSL and XDF describe a stream."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.signal.auxiliary import named_as_aux
from p300flow.signal.montage import MICROVOLTS, is_eeg_type, name_channels, parse_unit
from p300flow.trials.recording import Aux, Recording


class ChannelGroup(NamedTuple):
    columns: list[int]
    names: tuple[str, ...]
    unit: str | None
    # What brings each channel to that unit, where they differ.
    gains: Array | None

    def pick(self, samples: Array) -> Array:
        data = samples if len(self.columns) == samples.shape[1] else samples[:, self.columns]
        data = data if data.dtype.kind == "f" else data.astype(np.float64)
        return data if self.gains is None else data * self.gains


class StreamChannels(NamedTuple):
    names: tuple[str, ...]
    # Those that are not declared to be something other than EEG.
    eeg: ChannelGroup
    # Those that are not EEG by their type or their name. None if there are none.
    aux: ChannelGroup | None

    def recording(self, samples: Array, rate: float) -> Recording:
        aux = self.aux and Aux(self.aux.pick(samples), self.aux.names, self.aux.unit)
        return Recording(self.eeg.pick(samples), rate, self.eeg.names, self.eeg.unit, aux=aux)


def sort_channels(
    labels: Sequence[str | None], types: Sequence[str | None], units: Sequence[str | None]
) -> StreamChannels:
    names, parsed = name_channels(labels), [parse_unit(unit) for unit in units]
    columns = [column for column, kind in enumerate(types) if is_eeg_type(kind or "")] or list(range(len(names)))
    known = {parsed[column] for column in columns} - {None}
    unit, gains = next(iter(known), None), None
    if len(known) > 1:
        unit, gains = "uV", np.array([MICROVOLTS[parsed[column] or "uV"] for column in columns])
    eeg = ChannelGroup(columns, tuple(names[column] for column in columns), unit, gains)
    if not (others := sorted((set(range(len(names))) - set(columns)).union(named_as_aux(names)))):
        return StreamChannels(names, eeg, None)
    aux = aux_group([names[column] for column in others], [parsed[column] for column in others], unit)
    return StreamChannels(names, eeg, aux._replace(columns=others))


def aux_group(names: Sequence[str], units: Sequence[str | None], eeg_unit: str | None) -> ChannelGroup:
    """All of some channels, with those that are voltages in the EEG's unit."""
    unit = eeg_unit or next(filter(None, units), "uV")
    gains = np.array([MICROVOLTS[own or unit] / MICROVOLTS[unit] for own in units])
    return ChannelGroup(
        list(range(len(names))), tuple(names), unit if all(units) else None, gains if (gains != 1).any() else None
    )


def described_channels(info: ElementTree.Element) -> StreamChannels:
    n_channels = int(info.findtext("channel_count") or 0)
    channels = info.findall("desc/channels/channel")[:n_channels]
    padding = [None] * (n_channels - len(channels))
    labels = [channel.findtext("label") or channel.findtext("name") for channel in channels]
    types, units = ([channel.findtext(key) for channel in channels] for key in ("type", "unit"))
    return sort_channels([*labels, *padding], [*types, *padding], [*units, *padding])


def declared_delay(info: ElementTree.Element) -> float:
    """Seconds by which the sender says that its stamps are late."""
    try:
        return float(info.findtext("desc/synchronization/offset_mean") or 0)
    except ValueError:
        return 0.0


def event_names(info: ElementTree.Element) -> list[str]:
    """The events of a stream that has a channel for each, as MNE-LSL's annotations do. Other streams have none."""
    is_numbers = info.findtext("channel_format") != "string"
    is_annotations = (info.findtext("type") or "").casefold() == "annotations"
    return [label.text or "" for label in info.findall("desc/channels/channel/label")] * (is_numbers and is_annotations)


def marker_text(sample: Iterable[str | bytes | float], events: Sequence[str] = ()) -> str:
    """A marker's channels as text, with tabs between, or the names of the `events` whose channels are not 0.

    Bytes are decoded here, so a bad one spoils no other marker.
    """
    if any(events):
        return "\t".join(name for name, value in zip(events, sample, strict=False) if value)
    texts = (value.decode(errors="replace") if isinstance(value, bytes) else value for value in sample)
    return "\t".join(text if isinstance(text, str) else f"{text:.15g}" for text in texts).rstrip("\t")
