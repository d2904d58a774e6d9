"""p300flow's decoder beside pyRiemann's in MOABB's P300 evaluation. It needs moabb, and the `estimators` extra.

With no argument it uses MOABB's fake data set, which is noise, and downloads nothing. Name a real one, such as
BNCI2014_008, to have MOABB download that.
"""

import sys
import tempfile

import moabb.datasets
from moabb.datasets.fake import FakeDataset
from moabb.evaluations import WithinSessionEvaluation
from moabb.paradigms import P300
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from p300flow.estimators import XdawnBlend

RATE = 128


def main(name: str | None = None) -> None:
    fake = {"paradigm": "p300", "event_list": ["Target", "NonTarget"], "n_subjects": 2, "n_sessions": 1}
    dataset = getattr(moabb.datasets, name)() if name else FakeDataset(**fake)
    pipelines = {
        "p300flow": make_pipeline(XdawnBlend(sfreq=RATE)),
        "pyRiemann": make_pipeline(XdawnCovariances(estimator="lwf"), TangentSpace(), LogisticRegression()),
    }
    paradigm = P300(fmin=0.5, fmax=16, tmin=0, tmax=0.8, resample=RATE)
    with tempfile.TemporaryDirectory() as folder:
        results = WithinSessionEvaluation(paradigm=paradigm, datasets=[dataset], hdf5_path=folder).process(pipelines)
    for pipeline, auc in results.groupby("pipeline", observed=True)["score"].mean().items():
        print(f"{pipeline}: AUC {auc:.3f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
