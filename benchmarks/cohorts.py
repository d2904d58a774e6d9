"""The cohorts, as recordings. docs/benchmarks.md credits them."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

import p300flow
from p300flow.trials.layout import DEFAULT_LAYOUT, parse_layout
from people import DATA

AKIMPECH = [f"akimpech-{number:02}" for number in range(1, 26, 2)]
MOST_CALIBRATION_LETTERS = 10


class Letter(NamedTuple):
    recording: p300flow.Recording
    day: int


def letters(name):
    """Each letter of a cohort's file, in which every letter is a run of its own. An idle one has no target."""
    content = _load(name)
    edges, rate = [*content["run_starts"], len(content["x"])], float(content["rate"])
    found = []
    for number, target in enumerate(content["target"].tolist()):
        own = content["trial"] == number
        recording = p300flow.Recording.from_arrays(
            content["x"][edges[number] : edges[number + 1]],
            rate,
            layout=DEFAULT_LAYOUT if content["lit"].shape[1] == 36 else "1234567",
            onsets=(content["onsets"][own] - edges[number]) / rate,
            flashes=[np.flatnonzero(lit).tolist() for lit in content["lit"][own]],
            trials=[0] * own.sum(),
            targets=[None if target < 0 else target],
            channels=content["channels"].tolist(),
        )
        found.append(Letter(recording, int(content["session"][number])))
    return found


def akimpech(name):
    """A person's calibration, which is the first half of their letters, and their test letters."""
    recordings = [letter.recording for letter in letters(name)]
    half = min(len(recordings) // 2, MOST_CALIBRATION_LETTERS)
    return recordings[:half], recordings[half:]


def panel_days():
    """One person's blocks at the panel, for each of three days."""
    everything = letters("panel-A")
    return [[letter.recording for letter in everything if letter.day == day] for day in range(3)]


def enobio():
    """A real run in which there is no response to find."""
    return runs("enobio-all", DEFAULT_LAYOUT)


def runs(name, layout):
    """Each run of a cohort's file. If the layout has a cell to spare, the distractors light that one."""
    content = _load(name)
    n_cells = content["lit"].shape[1]
    distractor = [n_cells] * (len(parse_layout(layout).symbols) > n_cells)
    flashes = [np.flatnonzero(lit).tolist() or distractor for lit in content["lit"]]
    return _as_runs(content, layout, flashes, content["trial"], content["target"])


def dealt(name, layout, per_trial, random):
    """A file that has only target flags, as a speller: each flag lights a target, and the other flashes do not."""
    content, grid = _load(name), parse_layout(layout)
    groups = [grid.line(code, rows_first=True) for code in range(1, grid.rows + grid.columns + 1)][grid.rows == 1 :]
    run = np.searchsorted(content["run_starts"], content["onsets"], "right")
    parts = [
        np.array_split(rows, max(1, len(rows) // per_trial))
        for rows in map(np.flatnonzero, run == np.unique(run)[:, None])
    ]
    sizes = [len(part) for own in parts for part in own]
    trials, targets = np.repeat(np.arange(len(sizes)), sizes), random.integers(len(grid.symbols), size=len(sizes))
    decks, flashes = {}, []
    for trial, flag in zip(trials, content["is_target"], strict=True):
        if not decks.get((trial, flag)):
            decks[trial, flag] = [
                group for group in random.permutation(groups).tolist() if (targets[trial] in group) == flag
            ]
        flashes.append(decks[trial, flag].pop())
    return _as_runs(content, layout, flashes, trials, targets)


def _load(name):
    return dict(np.load(DATA / "cohorts" / f"{name}.npz"))


def _as_runs(content, layout, flashes, trials, targets):
    rate, recordings = float(content["rate"]), []
    for start, stop in pairwise([*content["run_starts"], len(content["x"])]):
        if (inside := (start <= content["onsets"]) & (content["onsets"] < stop)).any():
            recording = p300flow.Recording.from_arrays(
                content["x"][start:stop],
                rate,
                layout=layout,
                onsets=(content["onsets"][inside] - start) / rate,
                flashes=[flashes[row] for row in np.flatnonzero(inside)],
                trials=trials[inside],
                targets=targets[np.unique(trials[inside])].tolist(),
                channels=content["channels"].tolist(),
            )
            recordings.append(recording)
    return recordings
