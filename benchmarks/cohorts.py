"""The Akimpech people, panel-A and enobio-all, as recordings. docs/benchmarks.md credits them."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

import p300flow
from p300flow.core.layout import DEFAULT_LAYOUT
from people import DATA

AKIMPECH = [f"akimpech-{number:02}" for number in range(1, 26, 2)]
MOST_CALIBRATION_LETTERS = 10


class Letter(NamedTuple):
    recording: p300flow.Recording
    day: int


def letters(name):
    """Each letter of a cohort's file, in which every letter is a run of its own. An idle one has no target."""
    content = dict(np.load(DATA / "cohorts" / f"{name}.npz"))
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


def enobio():
    """A real run in which there is no response to find."""
    content = dict(np.load(DATA / "cohorts" / "enobio-all.npz"))
    rate, recordings = float(content["rate"]), []
    for start, stop in pairwise([*content["run_starts"], len(content["x"])]):
        if (inside := (start <= content["onsets"]) & (content["onsets"] < stop)).any():
            recording = p300flow.Recording.from_arrays(
                content["x"][start:stop],
                rate,
                layout=DEFAULT_LAYOUT,
                onsets=(content["onsets"][inside] - start) / rate,
                flashes=[np.flatnonzero(lit).tolist() for lit in content["lit"][inside]],
                trials=content["trial"][inside],
                targets=content["target"][np.unique(content["trial"][inside])].tolist(),
                channels=content["channels"].tolist(),
            )
            recordings.append(recording)
    return recordings
