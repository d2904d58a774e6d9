"""Which of a recording's marker values are the flashes: those that come about equally often, in a changing order."""

import re
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from p300flow.server.errors import InputError
from p300flow.trials.layout import Layout
from p300flow.trials.markers.dialect import whole_number
from p300flow.trials.markers.values import compress, numbered

# Unless a constant gives another reason, it is a guess that holds on the streams and files that the tests imitate.
MOST_VALUES = 5000
MOST_OFFSETS = 48
# A value that comes this many times more often than the next is of another kind.
STEP = 1.7


class Flashing(NamedTuple):
    """The values that flash, in order, and what is added to them when they are targets."""

    values: list[str]
    offset: int | None = None

    def plain(self, values: list[str]) -> list[str | None]:
        """Each marker's flash without the offset, or None if it is no flash."""
        forms = {value: value for value in self.values}
        if self.offset:
            forms = {str(int(value) + self.offset): value for value in self.values if value.isdecimal()} | forms
        return [forms.get(value) for value in values]


def find_flashing(values: list[str]) -> list[Flashing]:
    """The sets of values that could be the flashes: first those that are most even, and explain most markers."""
    found = []
    for offset, folded in ((None, values), *_without_offsets(values)) if len(set(values)) <= MOST_VALUES else ():
        counts = Counter(folded)
        for even in _even_sets(Counter({value: count for value, count in counts.items() if numbered(value)})):
            for kept in _subsets(even, folded):
                sizes = [counts[value] for value in kept]
                if len(kept) > 1 and _keeps_changing(folded, set(kept)):
                    unevenness = statistics.pstdev(sizes) / statistics.mean(sizes)
                    rank = round(2 * unevenness - sum(sizes) / len(values), 2), offset is not None
                    found.append((rank, Flashing(sorted(kept, key=_place), offset)))
    return [flashing for _, flashing in sorted(found, key=lambda own: own[0])]


def rows_and_columns(values: list[str], layout: Layout) -> tuple[list[str], list[str], str | None]:
    """The values of the rows and of the columns, and what had to be assumed to tell them apart."""
    rows, columns = [*families(values), []][:2]
    if sorted((len(rows), len(columns))) != sorted((layout.rows, layout.columns)):
        if len(rows) + len(columns) == len(values) and min(len(rows), len(columns)) > 1:
            raise InputError(
                f"its markers show {len(rows)} and {len(columns)} lines ({compress(rows)} and {compress(columns)}), "
                f"but the layout is {layout.rows} by {layout.columns}"
            )
        rows, columns = values[: layout.rows], values[layout.rows :]
    elif rowness(rows[0]) != rowness(columns[0]):
        if len(rows) != layout.rows:
            raise InputError(f"its markers show {len(rows)} rows, but the layout has {layout.rows}")
        return rows, columns, None
    elif layout.rows != layout.columns:
        return (rows, columns, None) if len(rows) == layout.rows else (columns, rows, None)
    swapped = f"rows={compress(values[layout.columns :])},columns={compress(values[: layout.columns])}"
    return rows, columns, f"taking the first codes for rows; if they are the columns, the dialect needs {swapped}"


def families(values: list[str]) -> list[list[str]]:
    """Sorted values by their text, with rows first; or in two, if one step in their numbers stands out."""
    by_text = defaultdict(list)
    for value in values:
        by_text[_place(value)[:2]].append(value)
    steps = np.diff([_place(value)[2] for value in values])
    if len(by_text) > 1 or len(steps) < 3 or (steps > steps.min()).sum() != 1:
        return sorted(by_text.values(), key=lambda family: -rowness(family[0]))
    return [values[: steps.argmax() + 1], values[steps.argmax() + 1 :]]


def cuts_a_run(some: list[str], values: list[str]) -> bool:
    """Whether any of the sorted values that are not among some of them is in a run of consecutive ones."""
    return any(value not in some for value in _in_runs(values, 2))


def is_inverted(flashing: list[str], values: list[str]) -> bool:
    """Whether they are those of a trigger line that rests with all its bits set, and so counts downwards."""
    top = _place(flashing[-1])[2]
    rest = next((full_scale for full_scale in (0xFF, 0xFFFF) if full_scale / 2 < top < full_scale), None)
    return rest is not None and values.count(str(rest)) > len(values) / 3


def _without_offsets(values: list[str]) -> Iterator[tuple[int, list[str]]]:
    """For each offset that could mark the targets, the values with it taken off."""
    counts = {number: count for value, count in Counter(values).items() if (number := whole_number(value)) is not None}
    numbers = sorted(counts) if len(counts) <= 4 * MOST_OFFSETS else []
    votes = Counter(high - low for low in numbers for high in numbers if high - low > 3)
    # People choose round offsets, and ports have bits.
    likely = sorted(votes, key=lambda offset: (offset % 10 != 0 and offset.bit_count() > 1, -votes[offset]))
    for offset in likely[:MOST_OFFSETS]:
        # A code that was a target whenever it came has no plain form, but lies next to those that have.
        near = {low + step for low in numbers for step in (-2, -1, 0, 1, 2)}
        highs = {str(high): str(high - offset) for high in numbers if high - offset in near}
        highs = {high: low for high, low in highs.items() if low not in highs}
        folded = [highs.get(value, value) for value in values]
        if _stays_a_target(values, folded):
            yield offset, folded


def _stays_a_target(values: list[str], folded: list[str]) -> bool:
    """Whether few flashes are targets, and a value's two forms come in runs, as they do from trial to trial."""
    last: dict[str, str] = {}
    turns = 0
    for value, plain in zip(values, folded, strict=True):
        turns += last.get(plain, value) != value
        last[plain] = value
    n_targets = sum(value != plain for value, plain in zip(values, folded, strict=True))
    return 0 < n_targets < 0.45 * len(values) and (turns <= 1.1 * n_targets or n_targets < 0.3 * len(values))


def _even_sets(counts: Counter[str]) -> list[list[str]]:
    ranked = counts.most_common()
    edges = [index for index, (one, other) in enumerate(pairwise(ranked), 1) if one[1] > STEP * other[1] + 0.5]
    return [[value for value, _ in ranked[first:after]] for first, after in pairwise([0, *edges, len(ranked)])]


def _subsets(even: list[str], values: list[str]) -> Iterator[list[str]]:
    """The values, and the same without those that only happen to come as often as the flashes."""
    yield even
    places: dict[str, list[int]] = {value: [] for value in even}
    for index, value in enumerate(value for value in values if value in places):
        places[value].append(index)
    # A repetition's start keeps its place among the others, as no flash does.
    moving = [value for value in even if _wander(places[value]) > 0.08 * len(even)]
    # A flag's number is far from the flashes'.
    for subset in (moving, _in_runs(even, 1), _in_runs(even, 2)):
        if len(even) - 4 <= len(subset) < len(even):
            yield subset


def _in_runs(values: list[str], n_neighbours: int) -> list[str]:
    """Those that are in a run of consecutive numbers with at least that many others."""
    places = set(map(_place, values))

    def is_in_a_run(prefix: str, suffix: str, number: int) -> bool:
        starts = range(number - n_neighbours, number + 1)
        return any(
            all((prefix, suffix, start + step) in places for step in range(n_neighbours + 1)) for start in starts
        )

    return [value for value in values if is_in_a_run(*_place(value))]


def _wander(places: list[int]) -> float:
    steps = np.diff(places)
    return float(np.abs(steps - np.median(steps)).mean()) if len(steps) > 1 else np.inf


def _keeps_changing(values: list[str], kept: set[str]) -> bool:
    """A trial's number is even too, but stays the same from one marker to the next."""
    own = [value for value in values if value in kept]
    return sum(one != other for one, other in pairwise(own)) > 0.4 * len(own)


def _place(value: str) -> tuple[str, str, int]:
    prefix, number, suffix = numbered(value) or (value, 0, "")
    return prefix.casefold(), suffix.casefold(), number


def rowness(value: str) -> int:
    """1 for a row's name, -1 for a column's, and 0 for neither."""
    words = re.findall(r"[^\W\d_]+", value.casefold())
    is_row = any(word in ("r", "line", "ligne", "zeile", "fila") or word.endswith("row") for word in words)
    return is_row - any(word in ("c", "spalte") or "col" in word for word in words)
