"""One subscription to a stream."""

import logging
import time
from collections.abc import Iterator, Sequence
from threading import Event
from typing import Any, NamedTuple

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.io.formats.stream_info import declared_delay, described_channels, event_names
from p300flow.io.formats.xml import parse_xml
from p300flow.io.lsl.bursts import bursts
from p300flow.io.lsl.discovery import Directory, Selector
from p300flow.io.lsl.library import load_pylsl
from p300flow.io.lsl.restamping import ArrivalOffset
from p300flow.server.errors import InputError
from p300flow.signal.conformer import has_enough_channels

log = logging.getLogger(__name__)

CONNECT_SECONDS = 3.0


class Pulled(NamedTuple):
    """`stamps + offset` is this machine's time, as is `arrived`."""

    stamps: Array
    values: Array
    offset: float
    arrived: float


class Connection:
    """Without liblsl's recovery, which would accept a sender that returns with another rate or other channels."""

    def __init__(self, info: Any, directory: Directory, *, restamp: bool, is_markers: bool) -> None:
        self._pylsl, self._directory = load_pylsl(), directory
        self._inlet = self._pylsl.StreamInlet(info, max_buflen=60, recover=False)
        # Fetched now, because the first pull would do so with no time limit.
        self.info = self._inlet.info(CONNECT_SECONDS)
        self.description = parse_xml(self.info.as_xml())
        self._delay = declared_delay(self.description)
        self._offset = 0.0
        self._offset_at = time.monotonic()
        self._by_arrival = ArrivalOffset() if restamp else None
        # A signal's missing stamps are found by counting its samples.
        self._fills_stamps = restamp and is_markers
        if not restamp and not self._measure_offset(CONNECT_SECONDS):
            log.warning("the clock of %r cannot be read (is UDP blocked?); taking it for this one", info.name())
        self._inlet.open_stream(CONNECT_SECONDS)

    @property
    def is_signal(self) -> bool:
        """Whether the stream says that it is EEG. One that only declares a rate may still send markers."""
        is_numbers = self.description.findtext("channel_format") != "string"
        is_called_so = self.info.type().casefold() in ("eeg", "signal", "exg") or self.info.channel_count() > 3
        return bool(is_numbers and self.info.nominal_srate() > 0 and is_called_so and not event_names(self.description))

    def pull(self, closing: Event) -> Iterator[Pulled]:
        """Samples as they come, until the sender is gone."""
        most = max(64, min(1024, round(self.info.nominal_srate())))
        try:
            for values, stamps in bursts(self._inlet, most):
                if closing.is_set():
                    break
                if len(stamps):
                    arrived = self._pylsl.local_clock()
                    offset = self._offset_now(stamps[-1], arrived)
                    if self._fills_stamps:
                        stamps = np.where(np.isfinite(stamps), stamps, arrived - offset)
                    yield Pulled(stamps, values, offset - self._delay, arrived)
                elif not self._directory.has(self.info.uid()):
                    break
        except self._pylsl.util.LostError:
            pass
        self._directory.forget(self.info.uid())
        self._inlet.close_stream()

    def _offset_now(self, stamp: float, arrived: float) -> float:
        if self._by_arrival:
            return self._by_arrival.update(stamp, arrived)
        if time.monotonic() > self._offset_at + 1:
            self._measure_offset(0.0)
        return self._offset

    def _measure_offset(self, timeout: float) -> bool:
        self._offset_at = time.monotonic()
        try:
            self._offset = self._inlet.time_correction(timeout)
        except self._pylsl.util.TimeoutError:
            return False
        return True


def connections(
    directory: Directory,
    selector: Selector,
    role: str,
    closing: Event,
    *,
    restamp: bool = False,
    channels: Sequence[str] = (),
) -> Iterator[Connection]:
    """A connection to the chosen stream, and another whenever the last is done with.

    channels: of several streams, the only one that has these is chosen.
    """
    errors, fitting = load_pylsl().util, dict[str, bool]()

    def fits(info: Any) -> bool:
        if info.uid() not in fitting:
            fitting[info.uid()] = _may_have(info, channels)
        return fitting[info.uid()]

    while info := directory.wait_for(selector, role, closing, fits if channels else None):
        try:
            connection = Connection(info, directory, restamp=restamp, is_markers=role == "marker")
        except (errors.LostError, errors.TimeoutError):
            log.warning("not ready: %r is visible, but does not answer over TCP; check the firewalls", info.name())
        else:
            yield connection


def _may_have(info: Any, channels: Sequence[str]) -> bool:
    """Whether a model of those channels could use the stream. One that does not say which it has might be the one."""
    pylsl = load_pylsl()
    try:
        own = described_channels(parse_xml(pylsl.StreamInlet(info, recover=False).info(CONNECT_SECONDS).as_xml()))
        return has_enough_channels(channels, own.eeg.names)
    except (pylsl.util.LostError, pylsl.util.TimeoutError, InputError):
        return True
