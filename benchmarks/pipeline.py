"""A pyRiemann pipeline beside the shipped decoder on the Akimpech people, and how often a delay is warned of.

The EEG is real, and the slower screen is simulated.
"""

import json
import logging
import tempfile
from logging.handlers import BufferingHandler
from pathlib import Path

from joblib import Parallel
from joblib import delayed as deferred

import p300flow
from changes import delayed
from cohorts import AKIMPECH, akimpech
from p300flow.cli.tables import as_table
from robustness import COLUMNS, cells, outcomes_of

STEPS = [
    {"class": "pyriemann.estimation:XdawnCovariances", "nfilter": 4, "estimator": "lwf"},
    {"class": "pyriemann.tangentspace:TangentSpace"},
    {"class": "sklearn.linear_model:LogisticRegression", "max_iter": 1000},
]
GRAPH = {
    "version": 1,
    "extends": "default",
    "nodes": {"spatial": None, "score": {"type": "sklearn", "steps": STEPS}},
    "edges": ["scale -> score"],
}


def measure(name, pipeline):
    """By decoder and delay: the letters' outcomes, and the number of warnings of a delay."""
    calibration, test = akimpech(name)
    log, results = BufferingHandler(capacity=10_000), {}
    logging.getLogger().handlers = [log]
    for decoder, graph in (("shipped", "default"), ("pyRiemann", pipeline)):
        model = p300flow.train(calibration, graph=graph)
        for ms in (0, 100):
            log.flush()
            outcomes = outcomes_of([delayed(recording, ms / 1000) for recording in test], model)
            warnings = [record for record in log.buffer if record.levelno >= logging.WARNING]
            results[decoder, ms] = outcomes, sum("than in the calibration" in own.getMessage() for own in warnings)
    return results


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "pipeline.json").write_text(json.dumps(GRAPH))
        people = Parallel(-1)(deferred(measure)(name, path) for name in AKIMPECH)
    rows = []
    for case in people[0]:
        outcomes, warnings = zip(*(person[case] for person in people), strict=True)
        worst = min(sum(letter.right for letter in own) / len(own) for own in outcomes)
        pooled = [letter for own in outcomes for letter in own]
        rows.append((*case, *cells(pooled), f"{worst:.0%}", sum(map(bool, warnings))))
    print(as_table(("decoder", "delay, ms", *COLUMNS, "worst person", "people warned of a delay"), rows))
