"""The six people whose public recordings the benchmarks and tests use. docs/benchmarks.md credits them."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.io import loadmat

import p300flow
from p300flow.api import spell_frames
from p300flow.decoding.training.scores import ScoredTrial, flash_auc, scored_trials
from p300flow.io.loading import load_recordings
from p300flow.trials.labelling import with_text

DATA = Path(os.environ.get("P300FLOW_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


class Person(NamedTuple):
    calibration: list[str]
    test: list[str]
    text: str
    # Single-flash AUC of independent builds on the same split: Rivet 2008, and the best of four decoders.
    rivet_auc: float
    best_peer_auc: float


def _files(folder: str, *names: str) -> list[str]:
    return [str(DATA / folder / name) for name in names]


def _bigp3(kind: str) -> list[str]:
    return _files("bigp3bci-j01", *(f"J_01_SE001_RC_{kind}0{run}.edf" for run in range(1, 6)))


def _guger(name: str) -> list[str]:
    return _files("bnci2015-003", name)


PEOPLE = {
    "iib": Person(
        _files("bci2003-iib", "AAS010R01.mat", "AAS010R02.mat", "AAS011R01.mat", "AAS011R02.mat"),
        _files("bci2003-iib", "AAS012R03.mat", "AAS012R04.mat"),
        "HAMPIE",
        0.935,
        0.935,
    ),
    "bigp3": Person(_bigp3("Train"), _bigp3("Test"), "PULLEDFAILEDTRAVELFORMERINSIDE", 0.960, 0.960),
    "bci2000": Person(_files("bci2000", "eeg3_1.dat"), _files("bci2000", "eeg3_2.dat"), "6MK?", 0.914, 0.925),
    "s4": Person(_guger("s4_train.csv"), _guger("s4_test.csv"), "LUKAS", 0.838, 0.855),
    "s6": Person(_guger("s6.mat:train"), _guger("s6.mat:test"), "WATER", 0.577, 0.672),
    "s8": Person(_guger("s8.mat:train"), _guger("s8.mat:test"), "WATER", 0.879, 0.914),
}


def scored_test(person: Person, model: p300flow.Model, settings: dict | None = None) -> list[ScoredTrial]:
    """The test letters' scores, as `spell --scores` gives them."""
    trials = [
        trial for recording in with_text(load_recordings(person.test), person.text) for trial in recording.trials()
    ]
    frames = spell_frames(person.test, model, settings=settings, inline=True, scores=True)
    return scored_trials(frames, trials)


IDLE_RUNS = [[f"Session2_{person}_{person}{run}.mat" for run in (2112, 2212)] for person in "AB"]


def idle_panel(name: str) -> list[p300flow.Recording]:
    """A run at a panel of seven items, as one recording for each block. An idle block has no target."""
    content, blocks = loadmat(DATA / "idle-panel" / name, simplify_cells=True), []
    for block, signal in enumerate(content["Signal"]):
        onsets = np.flatnonzero(np.diff(content["Flashing"][block].astype(int), prepend=0) > 0)
        cells = content["StimulusCode"][block, onsets] - 1
        attended = cells[content["StimulusType"][block, onsets] > 0]
        target = None if content["TargetChar"][block] == "Idle" else attended[0]
        arrays = {"onsets": onsets / 256, "flashes": cells[:, None], "trials": [0] * len(onsets), "targets": [target]}
        blocks.append(p300flow.Recording.from_arrays(signal, 256, layout="1234567", **arrays))
    return blocks


def single_item_auc(calibration: str, test: str, settings: dict | None = None) -> float:
    """Of the attended blocks of one run at the panel, with a model of another."""
    model = p300flow.train(idle_panel(calibration), settings=settings)
    blocks = [block for block in idle_panel(test) if block.trials()[0].target is not None]
    frames = spell_frames(blocks, model, inline=True, scores=True)
    return flash_auc(scored_trials(frames, [block.trials()[0] for block in blocks]))
