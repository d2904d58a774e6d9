"""Collects a stream's markers for a while."""

import logging
from collections.abc import Sequence
from threading import Event, Timer

import numpy as np

from p300flow.io.formats.marker_sources import MarkerSource, trigger_sources
from p300flow.io.formats.stream_info import described_channels, event_names, marker_text
from p300flow.io.lsl.connection import connections
from p300flow.io.lsl.discovery import Directory, Selector

log = logging.getLogger(__name__)


def listen_to(name: str, seconds: float, peers: Sequence[str], stop: Event) -> list[MarkerSource]:
    """What the stream sends from when it is found until it ends, the time is up or `stop` is set.

    Of an EEG stream, that is its channels that look like trigger lines.
    """
    for connection in connections(Directory(peers), Selector(name=name), "marker", stop):
        log.info("listening to %r for %g s: let the front end flash two letters or more", name, seconds)
        timer = Timer(seconds, stop.set)
        timer.start()
        try:
            pulls = [(pulled.stamps.copy(), pulled.values.copy()) for pulled in connection.pull(stop)]
        finally:
            timer.cancel()
        if not pulls:
            break
        if not connection.is_signal:
            events = event_names(connection.description)
            markers = [
                (stamp, marker_text(sample, events))
                for stamps, values in pulls
                for stamp, sample in zip(stamps, values, strict=True)
            ]
            return [MarkerSource(name, markers)]
        stamps, samples = map(np.concatenate, zip(*pulls, strict=True))
        return list(trigger_sources(described_channels(connection.description).names, samples, stamps))
    return []
