"""Works out what parts one trial from the next in a recording's markers."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.trials.markers.pacing import LONGER, SHORTEST_PAUSE

# Unless a constant gives another reason, it is a guess that holds on the streams and files that the tests imitate.

# Trials are regular if this share of the flashes are in ones of about the usual length.
REGULAR, SOMEWHAT_REGULAR = 0.7, 0.5
ABOUT = 0.15


class _Split(NamedTuple):
    settings: dict[str, Any]
    # The number of each trial's first flash, and last that of all the flashes.
    edges: list[int]
    # The usual number of flashes, and the share of the flashes that are in trials of about that many.
    size: int
    regularity: float


def infer_trials(
    onsets: Array,
    per_repetition: int,
    notes: Mapping[str, Sequence[float]],
    channels: Mapping[int, Sequence[str]],
    flagged: Sequence[str | None],
) -> dict[str, Any]:
    """A description's `pause`, `start`, `end` or `trial_channel`, and its `flashes`.

    onsets: the flashes', (n_flashes,). notes: the onsets of each value that is no flash. channels: each flash's value
    in the markers' other channels, by their numbers. flagged: each flash's value if it is flagged as a target.
    """
    # A note that comes at random, such as a key press, parts nothing.
    by_markers = [split for split in _by_markers(onsets, notes) if split.regularity >= SOMEWHAT_REGULAR]
    splits = [*_by_pauses(onsets), *_by_channels(channels, len(onsets)), *by_markers]
    splits = [split for split in splits if split.size >= (1 - ABOUT) * per_repetition and len(split.edges) > 2]
    # What comes after every repetition parts trials only if nothing else does, or if the target changes with it.
    single = [split for split in splits if _parts_repetitions(split, per_repetition)]
    several = [split for split in splits if split not in single]
    if single and any(flagged) and not _target_moves(single[0], flagged) and not several:
        return {"pause": round(LONGER * float(np.diff(onsets).max()) + 1, 1)}
    splits = single if single and (not several or _target_moves(single[0], flagged)) else several
    if not splits:
        return {"pause": round(max(1.0, 3 * float(np.median(np.diff(onsets)))), 1)}
    # Lost markers may look like a pause, and a longer kind may part words: the trials are the shortest sound split.
    shortest = min(splits, key=lambda split: split.size)
    alike = [split for split in splits if split.size <= LONGER * shortest.size]
    best = max(alike, key=lambda split: ("trial_channel" in split.settings, round(split.regularity, 1)))
    return best.settings | ({"flashes": best.size} if best.regularity >= SOMEWHAT_REGULAR else {})


def _by_pauses(onsets: Array) -> list[_Split]:
    """One for each length of pause that stands apart from the shorter gaps, the shortest first."""
    gaps = np.diff(onsets)
    least = max(SHORTEST_PAUSE, 2.5 * float(np.median(gaps)))
    splits = []
    for shorter, longer in pairwise(np.unique(gaps[gaps > 0]).tolist()):
        if longer > max(least, LONGER * shorter):
            pause = min(max(math.sqrt(shorter * longer), 1.0), (shorter + 3 * longer) / 4)
            splits.append(_split({"pause": round(pause, 2)}, np.flatnonzero(gaps > pause) + 1, len(onsets)))
    return splits


def _by_channels(channels: Mapping[int, Sequence[str]], n_flashes: int) -> list[_Split]:
    changes = {
        number: [index for index, (one, other) in enumerate(pairwise(values), 1) if one != other]
        for number, values in channels.items()
        # A trial's number or name does not come back as a flag's value does.
        if sum(one != other for one, other in pairwise(values)) < max(3, len(set(values)) ** 2)
    }
    return [_split({"trial_channel": number}, edges, n_flashes) for number, edges in changes.items()]


def _by_markers(onsets: Array, notes: Mapping[str, Sequence[float]]) -> list[_Split]:
    """One for each value that comes between flashes, those that end trials first."""
    splits = []
    for value, times in notes.items():
        # One that shares a flash's instant comes before it, unless it also comes with the last.
        is_start = times[-1] < onsets[-1]
        edges = np.unique(onsets.searchsorted(times, "left" if is_start else "right"))
        splits.append(_split({"start" if is_start else "end": value}, edges, len(onsets)))
    return sorted(splits, key=lambda split: "start" in split.settings)


def _split(settings: dict[str, Any], edges: Sequence[int] | Array, n_flashes: int) -> _Split:
    bounds = sorted({0, *map(int, edges), n_flashes})
    sizes = np.diff(bounds)
    alike = max((sizes[np.abs(sizes - size) <= ABOUT * size] for size in np.unique(sizes)), key=np.sum)
    # The commonest of those, and the largest of the commonest, since markers are lost more often than added.
    usual = max(set(alike.tolist()), key=lambda own: ((alike == own).sum(), own))
    return _Split(settings, bounds, usual, float(alike.sum() / n_flashes))


def _parts_repetitions(split: _Split, per_repetition: int) -> bool:
    """Lost markers make repetitions irregular, but never longer."""
    size = split.size if split.regularity >= REGULAR else np.diff(split.edges).max()
    return bool(size < 1.5 * per_repetition)


def _target_moves(split: _Split, flagged: Sequence[str | None]) -> bool:
    """Whether the flags show another target in most of those trials than in the one before."""
    targets = [values for first, after in pairwise(split.edges) if (values := set(flagged[first:after]) - {None})]
    return sum(not (one <= other or other <= one) for one, other in pairwise(targets)) >= 0.5 * len(targets) > 0
