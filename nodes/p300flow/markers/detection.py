"""Works out the dialect of a whole recording's markers."""

import logging
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from p300flow.core.layout import Layout
from p300flow.markers import openvibe
from p300flow.markers.codes import Codes
from p300flow.markers.dialect import Dialect, whole_number
from p300flow.markers.essentials import Essentials
from p300flow.markers.json_markers import Json

log = logging.getLogger(__name__)

Markers = Sequence[tuple[float, str]]


def recognise(markers: Markers) -> Dialect | None:
    """The dialect, if the markers themselves show it. Plain codes do not."""
    values = {value for _, value in markers}
    if any(value.lstrip().startswith("{") and "trial_start" in value for value in values):
        return Json()
    if flashes := [value.split(",") for value in values if value.casefold().startswith("p300,")]:
        return Essentials(0 if any("0" in words[4:] for words in flashes) else 1)
    codes = {whole_number(value) or 0 for value in values}
    has_labels = any(openvibe.LABEL_00 < code <= openvibe.LABEL_FF for code in codes)
    return openvibe.OpenVibe() if has_labels and codes & {openvibe.FLASH_START, openvibe.TRIAL_START} else None


def reader_for(markers: Markers, dialect: Dialect | None, layout: Layout | None) -> Dialect | None:
    """A reader for those markers, or None if they are no speller's. A layout alone implies plain codes."""
    dialect = dialect or recognise(markers)
    codes = {onset: code for onset, value in markers if (code := whole_number(value))}
    if dialect is None and layout and codes:
        n_lines = layout.rows + layout.columns
        singly = min(layout.rows, layout.columns) == 1 or {n_lines + 1, len(layout.symbols)} <= {*codes.values()}
        dialect = Codes("items" if singly else "rows")
        if not singly:
            log.warning(
                'taking the first codes for rows; if not, pass --dialect \'{"name":"codes","order":"columns"}\''
            )
    if isinstance(dialect, openvibe.OpenVibe):
        return dialect.for_recording([value for _, value in markers], layout)
    if isinstance(dialect, Codes) and not (dialect.pause or dialect.flashes) and len(codes) > 1:
        dialect = replace(dialect, pause=max(1.0, 3 * float(np.median(np.diff(list(codes))))))
    return dialect.reader(layout) if dialect else None
