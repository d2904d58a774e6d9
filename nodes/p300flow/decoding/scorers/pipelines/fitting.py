"""Fits a pipeline on epochs, and scores epochs with it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.ensemble import ExtraTreesClassifier, RandomForestClassifier
from sklearn.pipeline import make_pipeline
from threadpoolctl import ThreadpoolController

from p300flow.algorithms.arrays import Array
from p300flow.decoding.scorers.pipelines.flatten import Flatten

LEAST_PROBABILITY = 1e-9
# What a single tree's "never" counts for. A guess.
MOST_FLOOR = 0.1
# Made once, since finding the libraries takes longer than scoring a flash. On a few epochs, threads only wait.
THREADS = ThreadpoolController()


@THREADS.wrap(limits=1)  # type: ignore[untyped-decorator]
def fit_pipeline(steps: Sequence[Any], epochs: Array, labels: Array) -> Any:
    """The epochs are flattened before the first step that refuses them. No tag says truly which steps do."""
    fitted, values = [], epochs
    for step in steps:
        is_last = step is steps[-1]
        try:
            estimator, values = _fit_step(step, values, labels, is_last)
        except (ValueError, TypeError) as refusal:
            if np.ndim(values) < 3:
                raise
            fitted.append(Flatten())
            try:
                estimator, values = _fit_step(step, fitted[-1].transform(values), labels, is_last)
            except Exception as error:  # An estimator can fail in any way.
                # Only scikit-learn's own estimators are sure to want rows.
                raise (error if type(step).__module__.startswith("sklearn.") else refusal) from None
        fitted.append(estimator)
    return make_pipeline(*fitted)


def _fit_step(step: Any, values: Array, labels: Array, is_last: bool) -> tuple[Any, Array]:
    estimator = clone(step)
    if is_last or not hasattr(estimator, "fit_transform"):
        estimator.fit(values, labels)
        return estimator, values if is_last else estimator.transform(values)
    return estimator, estimator.fit_transform(values, labels)


@THREADS.wrap(limits=1)  # type: ignore[untyped-decorator]
def scores_of(pipeline: Any, epochs: Array, floor: float) -> Array:
    """floor: what a probability of exactly 0 counts for."""
    if hasattr(pipeline, "decision_function"):
        values = np.asarray(pipeline.decision_function(epochs), np.float64).reshape(len(epochs), -1)
        return values[:, 1] - values[:, 0] if values.shape[1] == 2 else values.reshape(len(epochs))
    probabilities = _probabilities(pipeline, epochs)
    other, target = np.log(np.clip(np.where(probabilities == 0, floor, probabilities), LEAST_PROBABILITY, 1)).T
    return np.asarray(target - other)


@THREADS.wrap(limits=1)  # type: ignore[untyped-decorator]
def probability_floor(pipeline: Any, epochs: Array) -> float:
    """Half the least probability that it gives above 0, such as half a vote of a forest or of the neighbours.

    With no vote at all, the log odds would lie so far out that they outweighed a letter's other flashes.
    """
    if hasattr(pipeline, "decision_function"):
        return LEAST_PROBABILITY
    probabilities = _probabilities(pipeline, epochs)
    return float(probabilities[probabilities > 0].min(initial=2 * MOST_FLOOR) / 2)


def _probabilities(pipeline: Any, epochs: Array) -> Array:
    forest = pipeline[-1]
    if type(forest) not in (RandomForestClassifier, ExtraTreesClassifier):
        return np.asarray(pipeline.predict_proba(epochs), np.float64)
    # A forest's own `predict_proba` spends nine tenths of its time on handing each tree to joblib.
    for _, step in pipeline.steps[:-1]:
        epochs = step.transform(epochs)
    rows = np.asarray(epochs, np.float32) if isinstance(epochs, np.ndarray) else None
    if rows is None or rows.shape[1:] != (forest.n_features_in_,) or not np.isfinite(rows).all():
        return np.asarray(forest.predict_proba(epochs))
    return np.asarray(np.mean([member.tree_.predict(rows) for member in forest.estimators_], axis=0))
