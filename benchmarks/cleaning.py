"""What a reference and a regression do to the default decoder, on real recordings."""

import json
import logging
import sys
import tempfile
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from msgspec.structs import replace
from scipy.signal import butter, find_peaks, sosfiltfilt

import p300flow
from changes import without
from cohorts import AKIMPECH, akimpech, dealt
from p300flow.cli.tables import as_table
from p300flow.io.loading import load_recordings
from p300flow.trials.labelling import with_text
from p300flow.trials.recording import Aux
from people import PEOPLE
from robustness import COLUMNS, cells, outcomes_of

REFERENCE = {"nodes": {"reference": {"type": "reference"}}, "edges": ["eeg.signal -> reference -> filter"]}
REGRESSION = {
    "nodes": {"blinks": {"type": "regression"}},
    "edges": ["eeg.aux -> blinks.noise", "eeg.signal -> blinks.signal -> filter"],
}
# A blink stands this many robust standard deviations above the slow signal at the forehead.
BLINK_SPREADS = 6


def extending_default(folder, additions):
    (path := Path(folder, "graph.json")).write_text(json.dumps({"version": 1, "extends": "default", **additions}))
    return path


def with_an_absent_electrode(name):
    logging.disable()
    calibration, test = akimpech(name)
    # Each of the ten in turn, over the people.
    absent = [test[0].channels[AKIMPECH.index(name) % 10]]
    with tempfile.TemporaryDirectory() as folder:
        graphs = {"no reference": "default", "average reference": extending_default(folder, REFERENCE)}
        models = {title: p300flow.train(calibration, graph=graph) for title, graph in graphs.items()}
    days = {"all electrodes": test, "one absent": [without(letter, absent) for letter in test]}
    return {f"{title}, {day}": outcomes_of(own, model) for title, model in models.items() for day, own in days.items()}


def show_reference():
    people = Parallel(-1)(delayed(with_an_absent_electrode)(name) for name in AKIMPECH)
    print(as_table(("", *COLUMNS), [(row, *cells([own for one in people for own in one[row]])) for row in people[0]]))


def with_forehead_as_eog(recording, columns):
    """None of the recordings has an EOG, so the electrodes nearest the eyes leave the signal and stand in for it."""
    names = [recording.channels[column] for column in columns]
    return replace(without(recording, names), aux=Aux(recording.signal[:, columns], tuple(names), recording.unit))


def blinks_a_minute(recordings):
    count = 0
    for own in recordings:
        slow = sosfiltfilt(butter(2, [0.5, 8], "bandpass", fs=own.rate, output="sos"), own.aux.signal.mean(axis=1))
        least = BLINK_SPREADS * 1.4826 * np.median(np.abs(slow))
        count += len(find_peaks(np.abs(slow), least, distance=own.rate / 2)[0])
    return 60 * count / sum(own.duration for own in recordings)


def show_blinks():
    iib = PEOPLE["iib"]
    # In that montage Fp1, Fpz and Fp2 are the 22nd to the 24th.
    sets = {"iib": ([*load_recordings(iib.calibration), *with_text(load_recordings(iib.test), iib.text)], [21, 22, 23])}
    for name in ("cards-A", "cards-C"):
        own = dealt(name, "ABCD", 120, np.random.default_rng(0))
        sets[name] = own, [own[0].channels.index(electrode) for electrode in ("AF3", "AF4")]
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, (recordings, columns) in sets.items():
            split = [with_forehead_as_eog(recording, columns) for recording in recordings]
            graphs = ("default", extending_default(folder, REGRESSION))
            aucs = [p300flow.train(split, graph=graph).estimate.auc for graph in graphs]
            rows.append((name, f"{blinks_a_minute(split):.1f}", *(f"{auc:.3f}" for auc in aucs)))
    print(as_table(("held-out AUC", "blinks a minute", "without regression", "with it"), rows))


PARTS = {"blinks": show_blinks, "reference": show_reference}

if __name__ == "__main__":
    logging.disable()
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
