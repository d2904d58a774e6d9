"""The names of channels and units, however they are spelled."""

import re
from collections.abc import Sequence

import msgspec

from p300flow.server.errors import InputError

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
    r"event|counter|sample|packet|battery|validation|timestamp|index|photo|trg|ttl|digital|analog|din\d|impedance|"
    r"interpolated|rawcq|cq\.|eq\.|pow\.|mot\.|notused"
)
SCALP = "#eeg"
_ON_THE_SCALP = re.compile(r"(fp|af[pf]?|f[ft]?[ct]?|t[tp]?[cp]?|c[cp]?p?|p[po]?o?|oi?|i|n)(z|\d{1,2}h?)|#eeg\d+")
_COUNTED = re.compile(r"(?:exg)?(?:channel|chan|ch)?[-_]?(\d+)")
_RANGE = re.compile(r"#(?:(-?\d{1,4})?:(-?\d{1,4})?|(-\d{1,4}))")


class Montage(msgspec.Struct, frozen=True):
    """The signal that a model was trained on."""

    channels: tuple[str, ...]
    rate: float
    unit: str | None


def parse_unit(spelling: str | None) -> str | None:
    """One of nV, uV, mV and V, or None if the spelling is none of them."""
    word = (spelling or "").strip().casefold().removesuffix("s")
    return next((unit for unit, spellings in _UNIT_SPELLINGS.items() if word in spellings), None)


def unit_name(unit: str | None) -> str:
    """As LSL and XDF write it, such as `microvolts`, or `microvolts^2` for a power."""
    base, caret, power = (unit or "").partition("^")
    return f"{UNIT_NAMES[base]}{caret}{power}" if base in UNIT_NAMES else "unknown"


def channel_key(name: str) -> str:
    """What is left of a name without its case, spaces, padding dots and EEG prefix."""
    key = re.sub(r"^eeg[-_:.]*(?=.)", "", "".join(name.casefold().split())).rstrip(".")
    return _RENAMED_ELECTRODES.get(key, key)


def is_eeg(name: str) -> bool:
    """False for the usual names of what amplifiers record beside the EEG."""
    return not _NOT_EEG.match(channel_key(name))


def is_eeg_type(kind: str) -> bool:
    """Of the type that a stream declares for a channel. The same words rule it out, but EEG is analog too."""
    return kind.casefold() == "analog" or (is_eeg(kind) and kind.casefold() not in ("misc", "time"))


def find_channels(wanted: Sequence[str], available: Sequence[str]) -> list[int]:
    """The column of each wanted channel. `#3` is the third, whatever its name, and `#-1` the last.

    `#3:-2` is a range, whose ends may be left out, and `#eeg` is every channel with a name of the 10-20 system.
    """
    wanted = [name for entry in wanted for name in _spelled_out(entry, available)]
    columns = locate_channels(wanted, available)
    if missing := [name for name, column in zip(wanted, columns, strict=True) if column is None]:
        raise InputError(f"the signal lacks the channels {some_names(missing)} (it has {some_names(available)})")
    return [column for column in columns if column is not None]


def is_open_ended(entry: str) -> bool:
    """Whether what an entry stands for depends on all the channels that there are."""
    return entry == SCALP or bool(_RANGE.fullmatch(entry))


def _spelled_out(entry: str, available: Sequence[str]) -> list[str]:
    if entry == SCALP:
        return [name for name in available if _ON_THE_SCALP.fullmatch(channel_key(name))] or [entry]
    if entry in available or not (match := _RANGE.fullmatch(entry)):
        return [entry]
    ends = (match[3] or match[1] or 1, match[3] or match[2] or -1)
    first, last = (number + (len(available) + 1) * (number < 0) for number in map(int, ends))
    return [f"#{number}" for number in range(first, last + 1)] or [entry]


def locate_channels(wanted: Sequence[str], available: Sequence[str]) -> list[int | None]:
    """As `find_channels`, with None for a channel that is absent."""
    if tuple(wanted) == tuple(available):
        return list(range(len(available)))
    keys = [channel_key(name) for name in available]
    columns, on_scalp = [], [column for column, key in enumerate(keys) if _ON_THE_SCALP.fullmatch(key)]
    for name in wanted:
        exact = [column for column, channel_name in enumerate(available) if channel_name == name]
        numbered = [column for column in range(len(available)) if name == f"#{column + 1}"]
        numbered += [column for number, column in enumerate(on_scalp, 1) if name == f"{SCALP}{number}"]
        matches = exact or numbered or [column for column, key in enumerate(keys) if key == channel_key(name)]
        if len(matches) > 1:
            raise InputError(f"{len(matches)} of the signal's channels are called {name}")
        columns.append(matches[0] if matches else None)
    return columns


def are_in_the_same_places(wanted: Sequence[str], available: Sequence[str]) -> bool:
    """Whether two lists of channels are equally long, and one only counts them, so that places are all that tells."""
    return len(wanted) == len(available) and (are_only_counted(wanted) or are_only_counted(available))


def are_only_counted(names: Sequence[str]) -> bool:
    numbers = [int(match[1]) for name in names if (match := _COUNTED.fullmatch(channel_key(name)))]
    return any(numbers == list(range(first, first + len(names))) for first in (0, 1))


def name_channels(labels: Sequence[str | None]) -> tuple[str, ...]:
    """The labels, with OpenViBE's `Channel 3` where one is missing."""
    return tuple((label or "").strip() or f"Channel {number}" for number, label in enumerate(labels, 1))


def some_names(names: Sequence[str], most: int = 16) -> str:
    return (", ".join(names[:most]) or "none") + (f" and {len(names) - most} more" if len(names) > most else "")
