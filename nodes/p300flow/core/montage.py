"""Matching a stream's channels, rate and unit to those of a model."""

import re
from collections.abc import Sequence

import msgspec
import numpy as np
from msgspec.structs import replace

from p300flow.core.errors import InputError
from p300flow.core.frames import Chunk, Description, Frame

MICROVOLTS = {"nV": 1e-3, "uV": 1.0, "mV": 1e3, "V": 1e6}
UNIT_NAMES = {"nV": "nanovolts", "uV": "microvolts", "mV": "millivolts", "V": "volts"}
_UNIT_SPELLINGS = {
    "nV": ("nv", "nanovolt", "-9"),
    "uV": ("uv", "μv", "muv", "microvolt", "-6"),
    "mV": ("mv", "millivolt", "-3"),
    "V": ("v", "volt"),
}
_RENAMED_ELECTRODES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_NOT_EEG = re.compile(
    r"[hvlr]?e[omck]g|acc|gyr|mag[-_xyz]|aux|.*[ _]?aux$|resp|gsr|eda|ppg|temp|trig|status|sti\b|sti\d|stim|marker|"
    r"event|counter|sample|packet|battery|validation|timestamp|index|photo"
)
# Drivers report a nominal rate with a little error of their own.
RATE_TOLERANCE = 1e-3


class Montage(msgspec.Struct, frozen=True):
    """The signal that a model was trained on."""

    channels: tuple[str, ...]
    rate: float
    unit: str | None


class Conformer(msgspec.Struct):
    """Gives a stream the channels and unit of a montage, or refuses it."""

    montage: Montage
    columns: list[int] | None = None
    gain: float = 1.0

    def conform(self, frame: Frame) -> Frame:
        if isinstance(frame, Chunk):
            if self.columns is None and self.gain == 1:
                return frame
            data = frame.data if self.columns is None else frame.data[:, self.columns]
            return Chunk(frame.start, np.multiply(data, self.gain, dtype=np.float64))
        return self._describe(frame) if isinstance(frame, Description) else frame

    def _describe(self, stream: Description) -> Description:
        wanted = self.montage
        differences = []
        try:
            columns = find_channels(wanted.channels, stream.channels)
        except InputError as error:
            differences.append(str(error))
        if abs(stream.rate / wanted.rate - 1) > RATE_TOLERANCE:
            differences.append(f"the signal's rate is {stream.rate:g} Hz, not {wanted.rate:g} Hz")
        if differences:
            raise InputError(f"the signal does not fit the model: {'; '.join(differences)}")
        self.columns = None if columns == list(range(len(stream.channels))) else columns
        both_known = stream.unit in MICROVOLTS and wanted.unit in MICROVOLTS
        self.gain = MICROVOLTS[str(stream.unit)] / MICROVOLTS[str(wanted.unit)] if both_known else 1.0
        return replace(stream, channels=wanted.channels, unit=wanted.unit)


def parse_unit(spelling: str | None) -> str | None:
    """One of nV, uV, mV and V, or None if the spelling is none of them."""
    word = (spelling or "").strip().casefold().removesuffix("s")
    return next((unit for unit, spellings in _UNIT_SPELLINGS.items() if word in spellings), None)


def channel_key(name: str) -> str:
    """What is left of a name without its case, spaces, padding dots and EEG prefix."""
    key = re.sub(r"^eeg[-_:]*(?=.)", "", "".join(name.casefold().split())).rstrip(".")
    return _RENAMED_ELECTRODES.get(key, key)


def is_eeg(name: str) -> bool:
    """False for the usual names of what amplifiers record beside the EEG."""
    return not _NOT_EEG.match(channel_key(name))


def find_channels(wanted: Sequence[str], available: Sequence[str]) -> list[int]:
    """The column of each wanted channel. `#3` is the third, whatever its name."""
    if tuple(wanted) == tuple(available):
        return list(range(len(available)))
    keys = [channel_key(name) for name in available]
    columns, missing = [], []
    for name in wanted:
        exact = [column for column, own in enumerate(available) if own == name]
        numbered = [column for column in range(len(available)) if name == f"#{column + 1}"]
        matches = exact or numbered or [column for column, key in enumerate(keys) if key == channel_key(name)]
        if len(matches) > 1:
            raise InputError(f"{len(matches)} of the signal's channels are called {name}")
        columns += matches
        missing += [] if matches else [name]
    if missing:
        raise InputError(f"the signal lacks the channels {_some(missing)} (it has {_some(available)})")
    return columns


def name_channels(labels: Sequence[str | None]) -> tuple[str, ...]:
    """The labels, with OpenViBE's `Channel 3` where one is missing."""
    return tuple((label or "").strip() or f"Channel {number}" for number, label in enumerate(labels, 1))


def _some(names: Sequence[str], most: int = 16) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
