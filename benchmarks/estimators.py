"""`XdawnBlend` in `cross_val_score`, beside pyRiemann and the graph, on the same folds of whole letters."""

import logging

import numpy as np
from joblib import Parallel, delayed
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from scipy import signal as dsp
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import PredefinedSplit, cross_val_score
from sklearn.pipeline import make_pipeline

from cohorts import AKIMPECH, letters
from p300flow.cli.tables import as_table
from p300flow.decoding.training.calibration import cut_epochs
from p300flow.decoding.training.cross_validation import folds
from p300flow.decoding.training.scores import flash_auc, scored_trials
from p300flow.estimators import XdawnBlend
from p300flow.server.graph.graph_file import load_graph

RATE, SECONDS = 128, 0.8


def epochs_of(recordings):
    """X, y and each epoch's letter. The signal has been through the graph's band pass, which is causal."""
    rows = []
    for number, recording in enumerate(recordings):
        assert recording.rate == RATE
        band = dsp.butter(1, (0.5, 16), "bandpass", fs=RATE, output="sos")
        signal, (trial,) = (
            dsp.sosfilt(band, recording.signal - recording.signal[0].astype(float), axis=0),
            recording.trials(),
        )
        for flash in trial.flashes:
            epoch = signal[round(RATE * flash.onset) :][: round(RATE * SECONDS)].T
            if epoch.shape[1] == round(RATE * SECONDS):
                rows.append((epoch, trial.target in flash.cells, number))
    return map(np.array, zip(*rows, strict=True))


def measure(name):
    logging.disable()
    recordings = [letter.recording for letter in letters(name)]
    epochs, is_target, numbers = epochs_of(recordings)
    parts, (fitting, labelled, *_) = folds(range(len(recordings))), cut_epochs(load_graph("default"), recordings)
    split = PredefinedSplit([next(fold for fold, part in enumerate(parts) if number in part) for number in numbers])
    riemann = make_pipeline(XdawnCovariances(estimator="lwf"), TangentSpace(), LogisticRegression(max_iter=1000))
    aucs = [
        cross_val_score(model, epochs, is_target, cv=split, scoring="roc_auc").mean()
        for model in (XdawnBlend(sfreq=RATE), riemann)
    ]
    of_graph = (
        scored_trials(
            fitting.apply(fitting.fit([number for number in labelled if number not in part]), part),
            [fitting.trials[number] for number in part],
        )
        for part in parts
    )
    return *aucs, np.mean(list(map(flash_auc, of_graph)))


if __name__ == "__main__":
    people = np.array(Parallel(-1)(delayed(measure)(name) for name in AKIMPECH))
    rows = [
        (name, *(f"{auc:.4f}" for auc in aucs))
        for name, aucs in zip((*AKIMPECH, "mean"), (*people, people.mean(axis=0)), strict=True)
    ]
    print(as_table(("AUC", "XdawnBlend", "pyRiemann", "the graph"), rows))
