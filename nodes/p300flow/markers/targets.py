"""Working out a trial's target from the flags on its flashes."""

from collections.abc import Sequence

import numpy as np

from p300flow.core.recording import lit_cells

LEAST_AGREEMENT = 0.9


def target_from_flags(flashes: Sequence[Sequence[int]], flags: Sequence[bool], n_cells: int) -> int | None:
    """The one cell that lit when the flag was up and not otherwise, allowing for a few lost flags."""
    if not any(flags):
        return None
    lit = lit_cells(flashes, n_cells)
    agreement = (lit == np.array(flags, dtype=bool)[:, None]).mean(axis=0)
    best = np.flatnonzero(agreement == agreement.max())
    return int(best[0]) if len(best) == 1 and agreement.max() >= LEAST_AGREEMENT else None
