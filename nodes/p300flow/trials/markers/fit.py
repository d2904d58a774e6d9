"""Whether a trial's markers fit its layout. If they do not, its letter could be wrong however sure it looked."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from p300flow.trials.frames import Flash
from p300flow.trials.layout import FLAGS_ONLY, Layout
from p300flow.trials.markers.pacing import LONGER, PAUSE_IN_GAPS
from p300flow.trials.reasons import Reason, because

# Unless a constant gives another reason, it is a guess that holds on the streams and files that the tests imitate.

# A gap this many times the usual one has room for a flash.
ROOM = 1.6
# Seconds. Where markers frame the trial, a shorter pause inside it is a hiccup and not two letters.
PAUSE_SECONDS, FRAMED_PAUSE_SECONDS = 0.9, 2.0
MOST_QUOTED = 6


def misfit(
    layout: Layout,
    flashes: Sequence[Flash],
    unknown: Sequence[tuple[float, str]] = (),
    *,
    is_framed: bool = True,
    flashes_everything: bool = True,
) -> Reason | None:
    """The reason why a trial does not fit, if there is one.

    unknown: the (onset, value) of its markers that mean nothing. is_framed: whether markers show its start and end.
    flashes_everything: whether each row and column, or each item, is to flash about as often as the others.
    """
    counts = Counter(tuple(sorted(flash.cells)) for flash in flashes)
    # Stimuli with no letters need no rhythm and no balance.
    if len(counts) < 2 or layout == FLAGS_ONLY:
        return None
    onsets = np.sort([flash.onset for flash in flashes])
    causes = []
    if strays := _in_place_of_flashes(onsets, unknown, len(counts)):
        causes.append(f"{quoted(strays)} came in place of flashes, and the layout has no such lines or items")
    if flashes_everything and (cause := _coverage(layout, counts)):
        causes.append(
            cause
            + (f" (and {quoted(unknown_value for _, unknown_value in unknown)} came)" if unknown and not strays else "")
        )
    if causes:
        return because("misfit", "; ".join(causes))
    pause = _odd_pause(onsets, len(counts), FRAMED_PAUSE_SECONDS if is_framed else PAUSE_SECONDS)
    return because("pause", f"{pause:.1f}") if pause else None


def has_pause(flashes: Sequence[Flash]) -> bool:
    """For a trial that is still running. One pause does not yet show that the front end rests between repetitions."""
    onsets, n_groups = np.sort([flash.onset for flash in flashes]), len({flash.cells for flash in flashes})
    return n_groups > 1 and _odd_pause(onsets, n_groups, FRAMED_PAUSE_SECONDS, is_over=False) is not None


def quoted(values: Iterable[str]) -> str:
    distinct = sorted(set(values), key=lambda value: (len(value), value))
    more = f" and {len(distinct) - MOST_QUOTED} more" if len(distinct) > MOST_QUOTED else ""
    return ", ".join(repr(value[:24]) for value in distinct[:MOST_QUOTED]) + more


def _in_place_of_flashes(onsets: np.ndarray, unknown: Sequence[tuple[float, str]], per_repetition: int) -> set[str]:
    """Other markers, such as a flash's end or a repetition's start, leave the rhythm of the flashes as it is."""
    gaps = np.diff(onsets)
    usual = sorted(gaps)[len(gaps) // 4]
    votes: Counter[str] = Counter()
    for onset, value in unknown:
        if 0 < (after := int(onsets.searchsorted(onset))) < len(onsets):
            room = min(onset - onsets[after - 1], onsets[after] - onset)
            if gaps[after - 1] < ROOM * usual or room < 0.7 * usual:
                votes[value] -= 1
            elif after % per_repetition:
                votes[value] += 1
    return {value for value, count in votes.items() if count > 0}


def _coverage(layout: Layout, counts: Counter[tuple[int, ...]]) -> str | None:
    names = _expected(layout, set(counts))
    missing = [name for cells, name in names.items() if cells not in counts]
    n_flashes, typical = counts.total(), sorted(counts.values())[len(counts) // 2]
    is_balanced = sum(abs(count - typical) <= 1 for count in counts.values()) >= 0.8 * len(counts)
    # One repetition may have been cut or lost a marker, and a random order may skip a line by chance.
    is_no_chance = len(names) * math.exp(-n_flashes / len(names)) < 1e-3 if names else False
    if missing and (min(counts.values()) >= 2 if is_balanced else is_no_chance):
        return f"{', '.join(missing[:MOST_QUOTED])}{' and others' * (len(missing) > MOST_QUOTED)} never flashed"
    odd = [cells for cells, count in counts.items() if not typical / 2.5 < count < 1.8 * typical]
    if odd and is_balanced and typical >= 4 and odd[0] in names:
        return f"{names[odd[0]]} flashed {counts[odd[0]]} times, and most others {typical}"
    return None


def _expected(layout: Layout, seen: set[tuple[int, ...]]) -> dict[tuple[int, ...], str]:
    """What should flash, with its name. Nothing is expected of groups that are neither items nor lines."""
    if all(len(cells) == 1 for cells in seen):
        return {(cell,): f"the item {symbol!r}" for cell, symbol in enumerate(layout.symbols)}
    titles = [f"row {row + 1}" for row in range(layout.rows)] + [
        f"column {column + 1}" for column in range(layout.columns)
    ]
    lines = {layout.line(code, rows_first=True): title for code, title in enumerate(titles, 1)}
    return lines if seen <= lines.keys() else {}


def _odd_pause(onsets: np.ndarray, per_repetition: int, shortest: float, *, is_over: bool = True) -> float | None:
    """The longest gap, if it is a pause and not one of those between the repetitions."""
    gaps = np.diff(onsets).tolist()
    longest = max(gaps)
    if longest < max(shortest, PAUSE_IN_GAPS * sorted(gaps)[(len(gaps) - 1) // 2]):
        return None
    n_alike, n_breaks = sum(LONGER * gap > longest for gap in gaps), round(len(onsets) / per_repetition) - 1
    is_at_a_break = is_over and (gaps.index(longest) + 1) % per_repetition == 0
    return None if n_alike >= 0.6 * n_breaks > 0 and (n_alike > 1 or is_at_a_break) else float(longest)
