"""GDF, BrainVision and FIF files, which MNE reads, and MNE's own Raw objects."""

import io
import logging
import re
import shutil
import tempfile
import warnings
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from p300flow.io.formats.marked import with_markers
from p300flow.io.formats.marker_sources import annotations, trigger_sources
from p300flow.io.formats.request import Request
from p300flow.io.formats.stream_info import aux_group
from p300flow.server.errors import InputError
from p300flow.server.extras import require
from p300flow.server.files import read_text
from p300flow.signal.montage import is_eeg
from p300flow.trials.recording import MAX_CHANNELS, Aux, Recording

log = logging.getLogger(__name__)

# MNE goes by the name, so each file is shown to it under one that it expects.
NAMES = {
    rb"GDF \d": "run.gdf",
    rb"(\xef\xbb\xbf)?Brain ?Vision.{0,40}Header": "run.vhdr",
    rb"\0\0\0d\0\0\0\x1f": "run_raw.fif",
}
# FIFF's code for the unit.
VOLTS = 107


def recognises(head: bytes) -> bool:
    return any(re.match(pattern, head) for pattern in NAMES)


def read(request: Request) -> list[Recording]:
    require("formats", "reading GDF, BrainVision or FIF")
    import mne

    name = next(name for pattern, name in NAMES.items() if re.match(pattern, request.head))
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        path = request.path
        if path.suffix != Path(name).suffix:
            for alias, original in {name: path, **_companions(path, name)}.items():
                shutil.copyfile(original, Path(folder, alias))
            path = Path(folder, name)
        try:
            # At a quieter level MNE keeps its warnings to itself, and its log goes to standard output.
            with mne.utils.use_log_level("warning"), redirect_stdout(io.StringIO()):
                raw = mne.io.read_raw(path)
                recording = from_raw(raw, request)
        except FileNotFoundError as error:
            raise InputError(f"a file that belongs to it is missing: {error.filename or error}") from error
        except InputError:
            raise
        except Exception as error:  # MNE's readers raise every kind, down to AssertionError.
            raise InputError(f"it is cut off or damaged ({type(error).__name__}: {error})") from error
    complained = " ".join(str(complaint.message) for complaint in complaints)
    if re.search("truncat|Invalid tag", complained):
        request.warn_of_cut()
    elif omitted := re.search(r"Omitted (\d+) annotation", complained):
        log.warning("%s may be cut off: its signal does not reach %s of its markers", request.path, omitted[1])
    return [recording]


def from_raw(raw: Any, request: Request) -> Recording:
    """The EEG channels that are not marked bad, with markers from the annotations or else a stim channel."""
    kinds, rate = raw.get_channel_types(), float(raw.info["sfreq"])
    if len(kinds) > MAX_CHANNELS:
        raise InputError(f"it has more than {MAX_CHANNELS} channels")
    names = [
        name for name, kind in zip(raw.ch_names, kinds, strict=True) if kind == "eeg" and name not in raw.info["bads"]
    ]
    if not names:
        raise InputError("it has no EEG channel")
    recording = Recording(raw.get_data(names).T * 1e6, rate, tuple(names), "uV", aux=_aux(raw))
    sources = [annotations(zip(raw.annotations.onset - raw.first_time, raw.annotations.description, strict=True))]
    if others := [name for name, kind in zip(raw.ch_names, kinds, strict=True) if kind in ("stim", "misc")]:
        sources += trigger_sources(others, raw.get_data(others).T, raw.times)
    return with_markers(recording, [*sources, *trigger_sources(names, recording.signal, raw.times)], request)


def _aux(raw: Any) -> Aux | None:
    kinds = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    if set(kinds.values()) == {"eeg"}:
        return None
    names = [name for name, kind in kinds.items() if kind != "eeg" or not is_eeg(name)]
    units = {own["ch_name"]: own["unit"] for own in raw.info["chs"]}
    # MNE says that a stim channel is in volts too.
    group = aux_group(names, ["V" if units[name] == VOLTS and kinds[name] != "stim" else None for name in names], "uV")
    return Aux(group.pick(raw.get_data([raw.ch_names.index(name) for name in names]).T), group.names, group.unit)


def _companions(path: Path, name: str) -> dict[str, Path]:
    if not name.endswith(".vhdr"):
        return {}
    files = [
        Path(file_name.strip()).name
        for file_name in re.findall(r"^(?:Data|Marker)File=(.+)$", read_text(path), re.MULTILINE)
    ]
    return {file: path.parent / file for file in files if (path.parent / file).is_file()}
