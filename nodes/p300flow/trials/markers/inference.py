"""Works out a description from the markers themselves."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise, permutations
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.server.errors import InputError
from p300flow.trials.layout import Layout, unnamed_layout
from p300flow.trials.markers.described import DOUBLED_SECONDS, Described, listed_cells
from p300flow.trials.markers.dialect import whole_number
from p300flow.trials.markers.fit import quoted
from p300flow.trials.markers.flash_values import cuts_a_run, families, find_flashing, is_inverted, rows_and_columns
from p300flow.trials.markers.line_kinds import find_lines
from p300flow.trials.markers.targets import flagged_flashes
from p300flow.trials.markers.trial_inference import infer_trials
from p300flow.trials.markers.values import compress, fields, joined, written
from p300flow.trials.recording import lit_cells

Markers: TypeAlias = Sequence[tuple[float, str]]

# Unless a constant gives another reason, it is a guess that holds on the streams and files that the tests imitate.
LEAST_FLAGS = 30
MOST_IGNORED = MOST_PAIRED = 8
# A word, the symbol, and perhaps more: `target_A`, `#TgtA_RC01`.
_CUE = re.compile(r"(\W*(?:tgt|target|cue)[\s_:=-]*)(\S)([\s_].*)?", re.IGNORECASE)


class Inferred(NamedTuple):
    description: Described
    # What the markers cannot show, and had to be assumed.
    assumption: str | None = None


class _Flashes(NamedTuple):
    """A description's settings for what flashes, and each marker's flash, or None if it is no flash."""

    settings: dict[str, Any]
    values: list[str | None]
    assumption: str | None = None


def infer(markers: Markers, layout: Layout | None) -> Inferred:
    """Raises InputError, with what stands in the way, if the markers show no speller with that layout."""
    markers = _without_held(markers)
    channels, failure, times = _channels(markers), None, np.array([onset for onset, _ in markers])
    for method in (_from_codes, _from_symbols) if layout else ():
        for number, channel in enumerate(channels, 1):
            assert layout is not None
            try:
                flashes = method(channel, layout)
            except InputError as error:
                failure = failure or error
                continue
            others = {index: channel for index, channel in enumerate(channels, 1) if index != number}
            settings = _the_rest(flashes, channel, others, times)
            return Inferred(
                Described(**flashes.settings, **settings, channel=number if others else None), flashes.assumption
            )
    if layout and (inferred := _from_kind_and_index(channels, times, layout)):
        return inferred
    # Flags alone come last, since they lose what lit.
    for number, channel in enumerate(channels, 1):
        if flags := _flags_alone([written(value) for value in channel]):
            assumption = f"only the target flags are used, since {failure}" if failure and channels[1:] else None
            return Inferred(Described(**flags, channel=number if channels[1:] else None), assumption)
    raise failure or InputError("its markers are not target flags, and no layout is given to say what else they are")


def guess_layout(markers: Markers) -> Layout | None:
    """A grid of unnamed cells that the markers would fit."""
    for channel in _channels(_without_held(markers)):
        for values, _ in find_flashing([written(value) for value in channel])[:1]:
            if len(sizes := [len(family) for family in families(values)]) == 2 and min(sizes) > 1:
                return unnamed_layout(*sizes)
            half, is_odd = divmod(len(values), 2)
            return unnamed_layout(1, len(values)) if is_odd or not 4 < half <= 12 else unnamed_layout(half, half)
    return None


def _without_held(markers: Markers) -> Markers:
    """A front end that reports on every frame sends each value many times over."""
    later = [now for last, now in pairwise(markers) if now[1] != last[1] or now[0] - last[0] >= DOUBLED_SECONDS]
    return [*markers[:1], *later]


def _channels(markers: Markers) -> list[list[str]]:
    """The markers' values: in several channels if they were sent so, or if all are a few numbers such as `7,1`."""
    values = [value for _, value in markers]
    rows = [fields(value) for value in values]
    width = max(map(len, rows), default=0)
    is_tuples = width <= 3 and all(len(row) == width and whole_number(row[0]) is not None for row in rows)
    if not is_tuples and not any("\t" in value for value in values):
        return [values]
    rows = rows if is_tuples else [value.split("\t") for value in values]
    return [
        [row[channel] if channel < len(row) else "" for row in rows]
        for channel in range(max(map(len, rows), default=0))
    ]


def _from_codes(channel: list[str], layout: Layout) -> _Flashes:
    values = [written(value) for value in channel]
    n_lines, n_cells, candidates = layout.rows + layout.columns, len(layout.symbols), find_flashing(values)
    for flashing in candidates:
        flashes, codes = flashing.plain(values), flashing.values
        # Some of the values must not pass for the flashes where all of them do not fit.
        if flashes.count(None) > 0.8 * len(values) or cuts_a_run(codes, candidates[0].values):
            continue
        codes = codes[::-1] if is_inverted(codes, values) else codes
        if len(codes) == n_lines and min(layout.rows, layout.columns) > 1:
            rows, columns, assumption = rows_and_columns(codes, layout)
            settings = {"rows": compress(rows), "columns": compress(columns), "offset": flashing.offset}
            return _Flashes(settings, flashes, assumption)
        if len(codes) == n_cells:
            return _Flashes({"items": compress(codes), "offset": flashing.offset}, flashes)
    if not candidates:
        raise InputError(f"none of its markers ({quoted(channel)}) come as flashes do")
    seen = candidates[0].values
    lacks_zero = seen[0] == "1" and len(seen) + 1 in (n_lines, n_cells)
    raise InputError(
        f"{len(seen)} of its marker values come as flashes do ({compress(seen)[:80]}), but a {layout.rows} by "
        f"{layout.columns} layout has {n_lines} rows and columns, or {n_cells} items"
        + ". A code of 0 cannot be told from no code"
        * lacks_zero
    )


def _from_kind_and_index(channels: list[list[str]], times: Array, layout: Layout) -> Inferred | None:
    numbered = dict(enumerate(channels, 1))
    pairs = permutations(numbered, 2) if len(channels) <= MOST_PAIRED else ()
    found = [(lines, *pair) for pair in pairs if (lines := find_lines(numbered[pair[0]], numbered[pair[1]], layout))]
    if not found:
        return None
    # On a grid of two rows, the indices could pass for kinds too. Names of rows and columns then settle it.
    lines, kind, index = min(found, key=lambda own: (own[0].is_assumed, own[0].unevenness))
    channel = [
        f"{written(one)}_{written(other)}" for one, other in zip(numbered.pop(kind), numbered.pop(index), strict=True)
    ]
    settings: dict[str, Any] = {"rows": compress(lines.rows), "columns": compress(lines.columns)}
    flashes = _Flashes(settings, [value if value in (*lines.rows, *lines.columns) else None for value in channel])
    description = Described(
        **settings, **_the_rest(flashes, channel, numbered, times), channel=index, kind_channel=kind
    )
    assumption = f"taking {settings['rows']} for the rows; if they are the columns, exchange the two in the dialect"
    return Inferred(description, assumption if lines.is_assumed else None)


def _from_symbols(channel: list[str], layout: Layout) -> _Flashes:
    values = [value.strip() for value in channel]
    counts = Counter(values)
    prefixes = Counter(shared[0] for value in values if (shared := re.match(r"\w{2,}[\s:=_]+", value)))
    for prefix in ("", *(prefix for prefix, _ in prefixes.most_common(1))):
        lists = {count: listed_cells(count[len(prefix) :], layout) for count in counts if count.startswith(prefix)}
        # A word such as START can be spelled on the grid too, but is not as long as the lists are.
        sizes = Counter(len(cells) for value in values if (cells := lists.get(value)))
        lit = {listed: cells for listed, cells in lists.items() if cells and sizes[len(cells)] > 0.15 * sizes.total()}
        times_lit = lit_cells([lit[value] for value in values if value in lit], len(layout.symbols)).sum(axis=0)
        if sizes.total() > 0.2 * len(values) and times_lit.min() > times_lit.max() / 3:
            return _Flashes({"symbols": f"{joined(prefix)}@"}, [value if value in lit else None for value in values])
    raise InputError("its markers are not lists of the layout's symbols")


def _flags_alone(values: list[str]) -> dict[str, Any]:
    ranked = Counter(values).most_common(5)
    # A trigger line's resting level comes once after every flash.
    if len(ranked) > 2 and abs(ranked[0][1] - ranked[1][1] - ranked[2][1]) <= 2:
        del ranked[0]
    if len(ranked) < 2 or ranked[0][1] < LEAST_FLAGS:
        return {}
    (other, n_other), (target, n_target) = ranked[:2]
    is_mixed = sum(one == target != following for one, following in pairwise(values)) > n_target / 2
    if not is_mixed or not 4 < n_target < 0.7 * n_other or sum(count for _, count in ranked[2:]) > n_target:
        return {}
    return {"target": target, "nontarget": other}


def _the_rest(flashes: _Flashes, channel: list[str], others: dict[int, list[str]], times: Array) -> dict[str, Any]:
    """The settings for what the values that do not flash, and the other channels, mean."""
    rows = [row for row, flash in enumerate(flashes.values) if flash]
    notes = defaultdict(list)
    for onset, value, flash in zip(times.tolist(), channel, flashes.values, strict=True):
        if flash is None and value.strip():
            notes[written(value)].append(onset)
    beside = {number: [written(channel_values[row]) for row in rows] for number, channel_values in others.items()}
    is_target = [written(channel[row]) != written(flashes.values[row] or "") for row in rows]
    settings: dict[str, Any] = {}
    if flags := [(number, flag) for number, channel_values in beside.items() if (flag := _flag_value(channel_values))]:
        settings = {"flag_channel": flags[0][0], "target": flags[0][1]}
        is_target = [value == flags[0][1] for value in beside.pop(flags[0][0])]
    elif not any(is_target) and (settings := _flag_markers(notes, times[rows])):
        is_target = flagged_flashes(times[rows].tolist(), notes[settings["target"]])
    if cue := next(filter(None, map(_CUE.fullmatch, notes)), None):
        settings["cue"] = f"{cue[1]}@{'_*' if cue[3] else ''}"
    rest = {
        value: note_times
        for value, note_times in notes.items()
        if value not in settings.values() and not _CUE.fullmatch(value)
    }

    flagged = [flashes.values[row] if is_hit else None for row, is_hit in zip(rows, is_target, strict=True)]
    settings |= infer_trials(times[rows], len(set(flashes.values) - {None}), rest, beside, flagged)
    ignored = [value for value in rest if value not in (settings.get("start"), settings.get("end"))]
    if len(ignored) <= MOST_IGNORED and not any(re.search(r"[*@\"%$!`\\]|\.\.", value) for value in ignored):
        settings["ignore"] = "/".join(ignored) or None
    return settings


def _flag_value(values: list[str]) -> str | None:
    """The rarer of a channel's two usual values, if it comes and goes as a target flag does."""
    ranked = Counter(values).most_common()
    if len(ranked) < 2 or ranked[1][1] > 0.45 * len(values) or sum(n for _, n in ranked[2:]) > 0.1 * ranked[1][1]:
        return None
    flag, count = ranked[1]
    return flag if sum(one != other == flag for one, other in pairwise(values)) > 0.4 * count else None


def _flag_markers(notes: dict[str, list[float]], onsets: Array) -> dict[str, Any]:
    """Two values of which one comes with each flash, or one that is called a target."""
    ranked = sorted(notes, key=lambda value: -len(notes[value]))[:MOST_IGNORED]
    flagged = {value: np.array(flagged_flashes(onsets.tolist(), notes[value])) for value in ranked}
    for other in ranked:
        for target in ranked:
            n_target, n_other = flagged[target].sum(), flagged[other].sum()
            is_apart = (flagged[other] & flagged[target]).sum() < 0.1 * n_target
            if is_apart and n_target < 0.7 * n_other and n_target + n_other > 0.8 * len(onsets):
                return {"target": target, "nontarget": other}
    return next(({"target": value} for value in ranked if value.casefold() in ("target", "tgt")), {})
