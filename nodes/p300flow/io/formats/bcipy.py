"""A BciPy session: `raw_data.csv`, whose `timestamp` counts the samples, and `triggers.txt` beside it."""

import re
from pathlib import Path

from p300flow.io.formats.delimited import MOST_BYTES, Table
from p300flow.io.formats.sample_table import Roles
from p300flow.server.errors import InputError
from p300flow.server.files import read_text

NOT_EEG = re.compile(r"timestamp|^trg$", re.IGNORECASE)


def bcipy_roles(table: Table, head: str, path: Path) -> Roles | None:
    """head: the file's first lines, which give the rate."""
    if not (rate := re.search(r"daq_type.*sample_rate\W+(\d+(?:\.\d+)?)", head, re.IGNORECASE | re.DOTALL)):
        return None
    header = table.header or []
    eeg = table.numeric_columns([column for column, name in enumerate(header) if not NOT_EEG.search(name)])
    channels = {column: (header[column], None) for column in eeg}
    triggers = path.with_name("triggers.txt")
    return Roles(
        dict(channels), None, rate=float(rate[1]), events=_read_triggers(triggers) if triggers.is_file() else []
    )


def _read_triggers(path: Path) -> list[tuple[float, str]]:
    """Each flash's seconds from the first sample, and whether it is a target. A line is a label, a kind and a time."""
    offset, flashes = 0.0, []
    for number, line in enumerate(read_text(path, MOST_BYTES).split("\n"), 1):
        if not (words := line.split()):
            continue
        try:
            *label, kind, seconds = words
            time = float(seconds)
        except ValueError:
            raise InputError(f"line {number} of {path} is not a label, a kind and a time") from None
        # Other devices than the EEG have their names after the label.
        if kind == "offset" and label in (["starting_offset"], ["starting_offset_EEG"]):
            offset = time
        elif kind in ("target", "nontarget"):
            flashes.append((time, kind))
    return [(time + offset, kind) for time, kind in flashes]
