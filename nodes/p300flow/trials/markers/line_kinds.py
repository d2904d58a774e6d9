"""Finds markers that say in one channel whether a row or a column flashes, and in another which one."""

from collections import Counter, defaultdict
from typing import NamedTuple

from p300flow.trials.layout import Layout
from p300flow.trials.markers.dialect import whole_number
from p300flow.trials.markers.flash_values import STEP, rowness
from p300flow.trials.markers.values import written


class Lines(NamedTuple):
    """Each line's value is its kind and its index, joined by `_`."""

    rows: list[str]
    columns: list[str]
    # Whether nothing shows which kind is the rows.
    is_assumed: bool
    # The commonest line's count over the rarest one's.
    unevenness: float


def find_lines(kinds: list[str], indices: list[str], layout: Layout) -> Lines | None:
    """None unless one kind has an index for each row, another for each column, and all come about equally often."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for kind, index in zip(kinds, indices, strict=True):
        counts[written(kind)][written(index)] += 1
    even = [
        kind
        for kind, own in counts.items()
        if len(own) in (layout.rows, layout.columns) and None not in map(_position, own) and _unevenness(own) < STEP
    ]
    pair = sorted(even, key=lambda kind: -counts[kind].total())[:2]
    pair.sort(key=lambda kind: (len(counts[kind]) != layout.rows, -rowness(kind), kind))
    if [len(counts[kind]) for kind in pair] != [layout.rows, layout.columns] or min(layout.rows, layout.columns) < 2:
        return None
    rows, columns = (
        [f"{kind}_{own}" for own in sorted(counts[kind], key=lambda own: _position(own) or 0)] for kind in pair
    )
    is_assumed = layout.rows == layout.columns and rowness(pair[0]) == rowness(pair[1])
    both = Counter({(kind, index): count for kind in pair for index, count in counts[kind].items()})
    return (
        Lines(rows, columns, is_assumed, _unevenness(both))
        if _unevenness(both) < STEP and min(both.values()) > 1
        else None
    )


def _position(index: str) -> int | None:
    """Of a number, or of the 1 in a mask such as `0_1_0`."""
    bits = index.split("_")
    return bits.index("1") if len(bits) > 1 and sorted(bits) == [*["0"] * (len(bits) - 1), "1"] else whole_number(index)


def _unevenness(counts: Counter[str] | Counter[tuple[str, str]]) -> float:
    return max(counts.values()) / min(counts.values())
