"""Works out the dialect of a whole recording's markers."""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from p300flow.server.errors import InputError
from p300flow.trials.layout import Layout
from p300flow.trials.markers import openvibe
from p300flow.trials.markers.codes import Codes
from p300flow.trials.markers.dialect import Dialect, whole_number
from p300flow.trials.markers.essentials import Essentials
from p300flow.trials.markers.inference import Markers, infer
from p300flow.trials.markers.json_markers import Json


class Detected(NamedTuple):
    """What reads a recording's markers, with the layout if they show one, and what had to be assumed."""

    dialect: Dialect
    layout: Layout | None
    is_inferred: bool = False
    assumption: str | None = None


def recognise(markers: Markers) -> Dialect | None:
    """The dialect, if the markers are in one of those that have a name of their own. Plain codes are not."""
    values = {value.partition("\t")[0] for _, value in markers}
    if any(value.lstrip().startswith("{") and "trial_start" in value for _, value in markers):
        return Json()
    if flashes := [value.split(",") for value in values if value.casefold().startswith("p300,")]:
        return Essentials(0 if any("0" in words[4:] for words in flashes) else 1)
    codes = {whole_number(value) or 0 for value in values}
    has_labels = any(openvibe.LABEL_00 < code <= openvibe.LABEL_FF for code in codes)
    return openvibe.OpenVibe() if has_labels and codes & {openvibe.FLASH_START, openvibe.TRIAL_START} else None


def detect(markers: Markers, given: Dialect | None, layout: Layout | None) -> Detected:
    """Raises InputError, with the cause, if no dialect is given and the markers show none."""
    dialect = given or recognise(markers)
    if dialect is None:
        try:
            description, assumption = infer(markers, layout)
        except InputError:
            if (dialect := _plain_codes(markers, layout)) is None:
                raise
        else:
            return Detected(description, layout, True, assumption)
    values = [value.partition("\t")[0] for _, value in markers]
    if isinstance(dialect, openvibe.OpenVibe):
        return Detected(*dialect.for_recording(values, layout))
    onsets = sorted({onset for (onset, _), value in zip(markers, values, strict=True) if whole_number(value)})
    if isinstance(dialect, Codes) and not (dialect.pause or dialect.flashes) and len(onsets) > 1:
        dialect = replace(dialect, pause=max(1.0, 3 * float(np.median(np.diff(onsets)))))
    assumption = "taking the first codes for rows; if not, pass --dialect codes,order=columns"
    is_assumed = given is None and isinstance(dialect, Codes) and dialect.order == "rows"
    return Detected(dialect, layout, assumption=assumption if is_assumed else None)


def _plain_codes(markers: Markers, layout: Layout | None) -> Codes | None:
    """Too few markers, or too uneven ones, show no pattern. They are still read if they count from 1."""
    codes = [code for _, value in markers if (code := whole_number(value.partition("\t")[0]))]
    if layout is None or not codes:
        return None
    n_lines, n_cells = layout.rows + layout.columns, len(layout.symbols)
    singly = min(layout.rows, layout.columns) == 1 or {n_lines + 1, n_cells} <= {*codes}
    known = sum(1 <= code <= (n_cells if singly else n_lines) for code in codes)
    return Codes("items" if singly else "rows") if known > 0.9 * len(codes) else None
