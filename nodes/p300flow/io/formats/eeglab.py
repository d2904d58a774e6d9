"""EEGLAB's sets: a MAT file, with its samples inside or in an .fdt file beside it."""

from pathlib import PureWindowsPath
from typing import Any

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.io.formats.marked import with_markers
from p300flow.io.formats.marker_sources import annotations, trigger_sources
from p300flow.io.formats.request import Request
from p300flow.io.formats.stream_info import sort_channels
from p300flow.server.errors import InputError
from p300flow.server.files import read_bytes
from p300flow.trials.recording import Recording


def find_set(content: dict[str, Any]) -> dict[str, Any] | None:
    """Since 2021 the fields are saved at the top of the file, and before that in one called EEG."""
    candidates = (content, content.get("EEG"))
    return next(
        (
            candidate
            for candidate in candidates
            if isinstance(candidate, dict) and {"srate", "nbchan", "data"} <= candidate.keys()
        ),
        None,
    )


def from_set(content: dict[str, Any], request: Request) -> Recording:
    if int(content.get("trials", 1)) > 1:
        raise InputError("it is cut into epochs; save the set while it is continuous")
    rate, n_channels = float(content["srate"]), int(content["nbchan"])
    samples = _samples(content["data"], n_channels, request)
    places = (_structs(content.get("chanlocs")) + [{}] * n_channels)[:n_channels]
    labels, types = ([_text(place.get(key)) or None for place in places] for key in ("labels", "type"))
    channels = sort_channels(labels, types, ["uV"] * n_channels)
    # Latencies count samples from 1.
    events = [
        ((float(entry["latency"]) - 1) / rate, _text(entry.get("type"))) for entry in _structs(content.get("event"))
    ]
    triggers = trigger_sources(channels.names, samples, np.arange(len(samples)) / rate)
    recording = channels.recording(samples, rate)
    return with_markers(recording, [annotations(sorted(events, key=lambda event: event[0])), *triggers], request)


def _samples(data: Any, n_channels: int, request: Request) -> Array:
    if not isinstance(data, str):
        return np.ascontiguousarray(np.reshape(data, (n_channels, -1)).T)
    # A set that was renamed still has the old name inside.
    path = request.path.parent / PureWindowsPath(data).name
    content = read_bytes(path if path.is_file() else request.path.with_suffix(".fdt"))
    n_times, surplus = divmod(len(content), 4 * n_channels)
    if surplus:
        request.warn_of_cut()
    return np.frombuffer(content, "<f4", n_times * n_channels).reshape(n_times, n_channels)


def _structs(value: Any) -> list[dict[str, Any]]:
    return [value] if isinstance(value, dict) else value if isinstance(value, list) else []


def _text(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.15g}" if isinstance(value, int | float | np.number) else ""
