"""The XML with which LSL and XDF describe a stream."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.signal.montage import MICROVOLTS, is_eeg_type, name_channels, parse_unit


class EegChannels(NamedTuple):
    columns: list[int]
    names: tuple[str, ...]
    unit: str | None
    # What brings each channel to that unit, where they differ.
    gains: Array | None
    # With those that are not EEG.
    all_names: tuple[str, ...]

    def pick(self, samples: Array) -> Array:
        data = samples if len(self.columns) == samples.shape[1] else samples[:, self.columns]
        data = data if data.dtype.kind == "f" else data.astype(np.float64)
        return data if self.gains is None else data * self.gains


def eeg_channels(labels: list[str | None], types: list[str | None], units: list[str | None]) -> EegChannels:
    """The channels that are not declared to be something other than EEG."""
    names = name_channels(labels)
    columns = [column for column, kind in enumerate(types) if is_eeg_type(kind or "")]
    columns = columns or list(range(len(names)))
    parsed = [parse_unit(units[column]) for column in columns]
    known = set(parsed) - {None}
    unit, gains = next(iter(known), None), None
    if len(known) > 1:
        unit, gains = "uV", np.array([MICROVOLTS[number or "uV"] for number in parsed])
    return EegChannels(columns, tuple(names[column] for column in columns), unit, gains, names)


def described_channels(info: ElementTree.Element) -> EegChannels:
    n_channels = int(info.findtext("channel_count") or 0)
    channels = info.findall("desc/channels/channel")[:n_channels]
    padding = [None] * (n_channels - len(channels))
    labels = [channel.findtext("label") or channel.findtext("name") for channel in channels]
    types, units = ([channel.findtext(key) for channel in channels] for key in ("type", "unit"))
    return eeg_channels([*labels, *padding], [*types, *padding], [*units, *padding])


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
