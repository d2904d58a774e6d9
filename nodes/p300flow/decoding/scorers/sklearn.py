from collections.abc import Iterator
from typing import Annotated, Any

import msgspec
import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.decoding.scorers.any_scorer import score_at_delays
from p300flow.decoding.trainable import Examples, Trainable
from p300flow.server.errors import InputError
from p300flow.server.extras import require
from p300flow.server.frames import Description, Fitted, Frame
from p300flow.server.graph.registry import import_class
from p300flow.trials.frames import Epoch, Score


class Sklearn(Trainable):
    """Scores epochs with a scikit-learn pipeline, such as one of pyRiemann's. It needs the `sklearn` extra.

    The pipeline gets epochs as (n_epochs, n_channels, n_times), and 1 for a target. The score is its
    `decision_function`, or else the log odds of its `predict_proba`.

    steps: the estimators in order, each as `{"class": "module:Class"}` with its parameters. A parameter may be an
        estimator, written in the same way.
    """

    inputs = {"in": "epochs"}
    outputs = {"out": "scores"}
    array_shapes = {"pipeline": "b"}
    patience = 30.0
    is_tried_at_delays = False

    steps: Annotated[list[dict[str, Any]], msgspec.Meta(min_length=1)]

    def __post_init__(self) -> None:
        self._rate: float | None = None
        self._loaded: tuple[Array, Any] | None = None
        pipeline = self._unfitted()
        if not (hasattr(pipeline, "decision_function") or hasattr(pipeline, "predict_proba")):
            raise InputError(f"its last step, {self.steps[-1]['class']}, has no decision_function or predict_proba")

    def open(self) -> None:
        if self.fitted:
            self._pipeline()

    def fit(self, examples: Examples) -> Fitted:
        import skops.io

        try:
            pipeline = self._unfitted().fit(examples.values.transpose(0, 2, 1), examples.is_target.astype(int))
            stored = skops.io.dumps(pipeline)
        except Exception as error:  # An estimator can fail in any way.
            raise InputError(f"the pipeline cannot be fitted and stored: {type(error).__name__}: {error}") from error
        return {"pipeline": np.frombuffer(stored, np.uint8)}

    def process(self, frame: Frame, port: str) -> Iterator[Frame]:
        if isinstance(frame, Description):
            self._rate = None if frame.features else frame.rate
        if not isinstance(frame, Epoch):
            yield frame
        elif frame.data is None:
            yield Score(frame.onset, frame.cells, None, frame.problem)
        else:
            try:
                yield score_at_delays(self._scores, frame, self._rate)
            except (ValueError, np.linalg.LinAlgError) as error:
                self.counts["epochs that the pipeline refused"] += 1
                yield Score(frame.onset, frame.cells, None, f"the pipeline refused the epoch: {error}")

    def _scores(self, epochs: Array) -> Array:
        pipeline, values = self._pipeline(), epochs.transpose(0, 2, 1)
        if hasattr(pipeline, "decision_function"):
            return np.asarray(pipeline.decision_function(values))
        other, target = np.log(np.clip(pipeline.predict_proba(values), 1e-9, 1)).T
        return np.asarray(target - other)

    def _unfitted(self) -> Any:
        require("sklearn", "a scikit-learn pipeline")
        from sklearn.pipeline import make_pipeline

        return make_pipeline(*map(_estimator, self.steps))

    def _pipeline(self) -> Any:
        """skops stores an estimator's attributes as JSON and arrays, and makes only the classes that it is told to."""
        import skops.io

        stored = self.fitted["pipeline"]
        if self._loaded is None or self._loaded[0] is not stored:
            try:
                unknown = skops.io.get_untrusted_types(data=stored.tobytes())
                for name in unknown:
                    _estimator_class(":".join(name.rsplit(".", 1)))
                self._loaded = stored, skops.io.loads(stored.tobytes(), trusted=unknown)
            except Exception as error:
                raise InputError(f"its stored pipeline cannot be loaded: {error}") from error
        return self._loaded[1]


def _estimator(step: Any) -> Any:
    if not isinstance(step, dict) or not isinstance(name := step.get("class"), str):
        raise InputError(f'a step is written {{"class": "module:Class", ...}}, not {step!r}')
    # A cache is a folder of pickles.
    if "memory" in step:
        raise InputError(f"{name} may not have the parameter 'memory'")
    parameters = {
        key: _estimator(value) if isinstance(value, dict) and "class" in value else value
        for key, value in step.items()
        if key != "class"
    }
    kind = _estimator_class(name)
    try:
        estimator = kind(**parameters)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: {error}") from error
    # So that the same calibration gives the same model.
    is_unseeded = estimator.get_params(deep=False).get("random_state", 0) is None
    return estimator.set_params(random_state=0) if is_unseeded else estimator


def _estimator_class(name: str) -> Any:
    from sklearn.base import BaseEstimator

    return import_class(name, BaseEstimator, "a scikit-learn estimator")
