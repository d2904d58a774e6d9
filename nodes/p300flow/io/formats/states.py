"""Events from the per-sample state channels that BCI2000 and its descendants record."""

import logging
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.missing_samples import constant_runs
from p300flow.trials.frames import Event, Flash, TrialEnd, TrialStart
from p300flow.trials.layout import Layout
from p300flow.trials.markers.fit import misfit
from p300flow.trials.markers.targets import fits_no_cell, target_from_flags
from p300flow.trials.recording import CUT_SHORT

log = logging.getLogger(__name__)

FLASHING_PHASE = 2


def flash_onsets(codes: Array, lit: Array | None = None) -> Array:
    """The samples at which flashes begin: where `lit` rises, or else where a new code appears."""
    starts = np.array([start for start, _ in constant_runs(codes if lit is None else lit != 0)], dtype=int)
    onsets: Array = starts[codes[starts] != 0]
    return onsets


def trials_by_phase(phase: Array) -> list[tuple[int, int]]:
    """(start, stop) in samples of each trial, from PhaseInSequence."""
    return constant_runs(phase == FLASHING_PHASE)


def trials_by_pause(onsets: Array, rate: float) -> list[tuple[int, int]]:
    """(start, stop) in samples of each run of flashes."""
    if len(onsets) < 2:
        return []
    steps = np.diff(onsets)
    pauses = steps > max(3 * np.median(steps), rate)
    edges = [0, *(np.flatnonzero(pauses) + 1), len(onsets)]
    return [(onsets[first], onsets[after - 1] + 1) for first, after in pairwise(edges)]


def speller_events(
    layout: Layout,
    rate: float,
    trials: list[tuple[int, int]],
    onsets: Array,
    cells_at: Callable[[int], tuple[int, ...]],
    flags: Array | None,
    targets: Array | None = None,
    n_times: int | None = None,
) -> tuple[Event, ...]:
    """`flags` and `targets` (the cell from 1, or 0) have one value for each sample.

    A trial that reaches sample `n_times` was cut short.
    """
    events: list[Event] = []
    n_unclear = 0
    for start, stop in trials:
        own = onsets[slice(*np.searchsorted(onsets, (start, stop)))].tolist()
        if not own:
            continue
        cells, target = [cells_at(onset) for onset in own], None
        flashes = [Flash(onset / rate, lit) for onset, lit in zip(own, cells, strict=True)]
        problem = misfit(layout, flashes)
        if targets is not None and 1 <= targets[own[0]] <= len(layout.symbols):
            target = int(targets[own[0]]) - 1
        elif flags is not None:
            flagged = (cells, (flags[own] > 0).tolist(), len(layout.symbols))
            target = target_from_flags(*flagged)
            n_unclear += fits_no_cell(*flagged)
        events += [TrialStart(float(start / rate), layout, target), *flashes]
        events.append(TrialEnd.of(float(stop / rate), problem or (CUT_SHORT if stop == n_times else None)))
    # These formats fix what a code lights, so such flags cast doubt on themselves and not on the flashes.
    if n_unclear:
        log.warning("%d trials have no target, since their flagged flashes have no cell in common", n_unclear)
    return tuple(events)
