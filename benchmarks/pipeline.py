"""The classifiers of docs/classifiers.md beside the shipped decoder on the Akimpech people.

The EEG is real, and the slower screen is simulated. Nothing is fitted or chosen on the test letters. The network needs
PyTorch, onnx and onnxscript. Decoders may be named as arguments, to measure only those.
"""

import importlib
import json
import logging
import re
import sys
import tempfile
import time
import warnings
from logging.handlers import BufferingHandler
from pathlib import Path

import numpy as np
from joblib import Parallel
from joblib import delayed as deferred

import p300flow
from changes import delayed
from cohorts import AKIMPECH, akimpech
from p300flow.cli.tables import as_table
from robustness import COLUMNS, auc_of, cells, outcomes_of, trials_of

MANUAL = (Path(__file__).parents[1] / "docs/classifiers.md").read_text("utf-8")
FOREST, RIEMANN, NETWORK = map(json.loads, re.findall(r"```json\n(.*?)```", MANUAL, re.DOTALL))
MLP = {"type": "sklearn", "steps": [{"class": "sklearn.neural_network:MLPClassifier"}]}
GRAPHS = {
    "shipped": {"version": 1},
    "pyRiemann": RIEMANN,
    "forest": FOREST,
    "MLP": {"version": 1, "nodes": {"score": MLP}},
    # Trained on the first half of the calibration, with the second half for the voter.
    "network": NETWORK,
    "network, same letters": NETWORK,
}


def model_of(decoder, calibration, folder):
    (path := folder / "graph.json").write_text(json.dumps(GRAPHS[decoder] | {"extends": "default"}))
    if GRAPHS[decoder] is not NETWORK:
        return p300flow.train(calibration, graph=path)
    (folder / "network.py").write_text(re.search(r"```python\n(.*?)```", MANUAL, re.DOTALL)[1])
    sys.path.append(str(folder))
    half, network = len(calibration) // 2, str(folder / "network.onnx")
    first, second = (calibration[:half], calibration[half:]) if decoder == "network" else (calibration, calibration)
    importlib.import_module("network").export(first, network)
    return p300flow.train(second, graph=path, settings={"score.path": network})


def measure(name, decoder):
    """The AUC as estimated and as tested, the time for a flash, and by delay the outcomes and whether it warned."""
    calibration, test = akimpech(name)
    log, by_delay = BufferingHandler(capacity=10_000), {}
    logging.getLogger().handlers = [log]
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        model = model_of(decoder, calibration, Path(folder))
    for ms in (0, 100):
        log.flush()
        outcomes = outcomes_of([delayed(recording, ms / 1000) for recording in test], model)
        warned = [record.getMessage() for record in log.buffer if record.levelno >= logging.WARNING]
        by_delay[ms] = outcomes, any("than in the calibration" in message for message in warned)
    began, tested = time.process_time(), auc_of(test, model)
    seconds = (time.process_time() - began) / sum(len(trial.flashes) for trial in trials_of(test))
    return model.estimate.auc, tested, seconds, by_delay


if __name__ == "__main__":
    flashes, letters = [], []
    for decoder in sys.argv[1:] or GRAPHS:
        people = Parallel(-1)(deferred(measure)(name, decoder) for name in AKIMPECH)
        estimated, tested, seconds, by_delay = zip(*people, strict=True)
        aucs = (f"{auc:.3f}" for auc in (np.mean(estimated), np.mean(tested), min(tested), max(tested)))
        flashes.append((decoder, *aucs, f"{1000 * np.median(seconds):.1f}"))
        for ms in by_delay[0]:
            outcomes, warned = zip(*(person[ms] for person in by_delay), strict=True)
            shares = [sum(letter.right for letter in own) / len(own) for own in outcomes]
            pooled = [letter for own in outcomes for letter in own]
            letters.append((decoder, ms, *cells(pooled), f"{min(shares):.0%}", f"{max(shares):.0%}", sum(warned)))
    print(as_table(("decoder", "AUC as estimated", "tested", "worst", "best", "ms of processor a flash"), flashes))
    print(as_table(("decoder", "delay, ms", *COLUMNS, "worst person", "best", "people warned of a delay"), letters))
