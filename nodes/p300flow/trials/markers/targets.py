"""Working out a trial's target from the flags on its flashes."""

from collections.abc import Sequence

import numpy as np

from p300flow.trials.reasons import because
from p300flow.trials.recording import lit_cells

# Unless a constant gives another reason, it is a guess that holds on the streams and files that the tests imitate.
LEAST_AGREEMENT = 0.9
LEAST_IN_COMMON = 0.75
FIT_NO_CELL = because("misfit", "the flashes that are flagged as targets have no cell in common")


def target_from_flags(flashes: Sequence[Sequence[int]], flags: Sequence[bool], n_cells: int) -> int | None:
    """The one cell that lit when the flag was up and not otherwise, allowing for a few lost flags."""
    if not any(flags):
        return None
    lit = lit_cells(flashes, n_cells)
    agreement = (lit == np.array(flags, dtype=bool)[:, None]).mean(axis=0)
    best = np.flatnonzero(agreement == agreement.max())
    return int(best[0]) if len(best) == 1 and agreement.max() >= LEAST_AGREEMENT else None


def fits_no_cell(flashes: Sequence[Sequence[int]], flags: Sequence[bool], n_cells: int) -> bool:
    """Whether flags were up on flashes that have no cell in common, as they are if the layout is not the screen's."""
    flagged = [cells for cells, flag in zip(flashes, flags, strict=True) if flag]
    return len(flagged) > 1 and bool(lit_cells(flagged, n_cells).mean(axis=0).max() < LEAST_IN_COMMON)


def flagged_flashes(onsets: Sequence[float], flag_onsets: Sequence[float]) -> list[bool]:
    """A flag comes just before or just after its flash, depending on the front end."""
    times = np.array(onsets)
    flagged = {int(np.abs(times - flag).argmin()) for flag in flag_onsets} if len(times) else set()
    return [index in flagged for index in range(len(onsets))]
