import io
import sys
import warnings
from contextlib import redirect_stdout
from functools import cached_property
from typing import Annotated, Any

import msgspec
import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.decoding.scorers.any_scorer import LibraryScorer
from p300flow.decoding.trainable import Examples
from p300flow.server.errors import InputError
from p300flow.server.extras import require
from p300flow.server.frames import Fitted

# Of each class, for a trial fit. Enough for five folds within five folds, and quick.
TRIAL_EPOCHS = 30
# The epochs that a model keeps with their scores, by which other versions of a library are judged.
KEPT_EPOCHS = 8
# Packages of which only what `pipelines.trusted` lists may be stored.
KNOWN_PACKAGES = {"sklearn", "pyriemann", "mne", "p300flow"}


class Sklearn(LibraryScorer):
    """Scores epochs with a scikit-learn pipeline, such as one of pyRiemann's. It needs the `sklearn` extra.

    The pipeline gets epochs as (n_epochs, n_channels, n_times), and 1 for a target. They are flattened before the first
    step that needs rows. The score is its `decision_function`, or else the log odds of its `predict_proba`.

    steps: the estimators in order, each as `{"class": "module:Class"}` with its parameters. A parameter may be an
        estimator or a list of them, written in the same way.
    """

    array_shapes = {"pipeline": "b", "versions?": "v", "floor?": "", "epochs?": "nct", "scores?": "n"}
    classifier_name = "pipeline"

    steps: Annotated[list[dict[str, Any]], msgspec.Meta(min_length=1)]

    def __post_init__(self) -> None:
        super().__post_init__()
        self._was_tried = False
        last = self._estimators()[-1]
        # A stack of estimators has its class's methods only once it is fitted, and MNE's wrappers borrow theirs.
        if not hasattr(type(last), "__getattr__"):
            self._check_scores(type(last))

    def open(self) -> None:
        if self.fitted:
            self._pipeline(self.fitted)

    def check_trainable(self) -> None:
        labels = np.arange(2 * TRIAL_EPOCHS) % 2
        self._try_out(np.random.default_rng(0).normal(size=(len(labels), 8, 16)) + labels[:, None, None], labels)

    def fit(self, examples: Examples) -> Fitted:
        epochs, labels = examples.values.transpose(0, 2, 1), examples.is_target.astype(int)
        if not self._was_tried:
            few = np.sort(np.concatenate([np.flatnonzero(labels == label)[:TRIAL_EPOCHS] for label in (0, 1)]))
            self._try_out(epochs[few], labels[few])
            self._was_tried = True
        try:
            # MNE logs to standard output, which is for results.
            with redirect_stdout(sys.stderr):
                pipeline = self._fit(epochs, labels)
        except Exception as error:  # An estimator can fail in any way.
            raise InputError(f"the pipeline cannot be fitted: {_told(error)}") from error
        return self._store(pipeline, epochs)

    def scores(self, epochs: Array) -> Array:
        return self._scores(self.fitted, epochs)

    def try_stored(self, fitted: Fitted) -> str:
        """For a model from other versions of a library: refuse it, or say how far it can be relied on."""
        self._pipeline(fitted)
        if not {"epochs", "scores"} <= fitted.keys():
            return "It opens, but its scores may differ, so train it again if it spells worse"
        if not self._scores_as_stored(fitted):
            raise InputError("its pipeline no longer gives the scores that it gave in training")
        return "It still gives the same scores on the epochs that it keeps"

    def _estimators(self) -> list[Any]:
        require("sklearn", "a scikit-learn pipeline")
        from p300flow.decoding.scorers.pipelines.steps import build_step

        return [build_step(step) for step in self.steps]

    def _check_scores(self, classifier: Any) -> None:
        if not (hasattr(classifier, "decision_function") or hasattr(classifier, "predict_proba")):
            raise InputError(f"its last step, {self.steps[-1]['class']}, has no decision_function or predict_proba")

    def _fit(self, epochs: Array, labels: Array) -> Any:
        from p300flow.decoding.scorers.pipelines.fitting import fit_pipeline

        return fit_pipeline(self._estimators(), epochs, labels)

    def _try_out(self, epochs: Array, labels: Array) -> None:
        """Fit and store it on a few epochs, so that what cannot be stored costs no long wait."""
        from p300flow.decoding.scorers.pipelines.fitting import scores_of

        with warnings.catch_warnings(action="ignore"), redirect_stdout(io.StringIO()):
            try:
                pipeline = self._fit(epochs, labels)
                self._check_scores(pipeline)
                scores_of(pipeline, epochs[:2], 0.0)
            except InputError:
                raise
            except Exception as error:
                if type(error).__name__ == "InvalidParameterError":
                    raise InputError(f"the pipeline cannot be fitted: {error}") from error
                # It may only need more epochs or channels than these.
                return
            self._store(pipeline, epochs)

    def _store(self, pipeline: Any, epochs: Array) -> Fitted:
        from p300flow.decoding.scorers.pipelines.fitting import probability_floor, scores_of
        from p300flow.decoding.scorers.pipelines.steps import packages_of
        from p300flow.decoding.scorers.pipelines.storing import dump_pipeline
        from p300flow.decoding.scorers.pipelines.versions import present_versions

        self._check_scores(pipeline)
        try:
            floor, kept = probability_floor(pipeline, epochs[:500]), np.array(epochs[:KEPT_EPOCHS])
            scores = scores_of(pipeline, kept, floor)
        except Exception as error:
            raise InputError(f"the pipeline cannot score the epochs that it was fitted on: {_told(error)}") from error
        fitted = {"versions": present_versions(packages_of(self.steps)), "floor": np.array(floor)}
        if np.isfinite(scores).all():
            fitted |= {"epochs": kept, "scores": scores}
        try:
            fitted["pipeline"] = np.frombuffer(dump_pipeline(pipeline), np.uint8)
            self._load(fitted["pipeline"])
        except Exception as error:
            raise InputError(f"the pipeline cannot be stored: {_told(error)}") from error
        return fitted

    def _scores_as_stored(self, fitted: Fitted) -> bool:
        try:
            return bool(np.allclose(self._scores(fitted, fitted["epochs"]), fitted["scores"], rtol=1e-3, atol=1e-3))
        except (ValueError, np.linalg.LinAlgError) as error:
            raise InputError(str(error)) from error

    def _scores(self, fitted: Fitted, epochs: Array) -> Array:
        from p300flow.decoding.scorers.pipelines.fitting import scores_of

        pipeline = self._pipeline(fitted)
        try:
            return np.asarray(scores_of(pipeline, epochs, float(fitted.get("floor", 0.0))))
        except (ValueError, np.linalg.LinAlgError):
            raise
        except Exception as error:  # Another version may want attributes that the stored estimators lack.
            raise InputError(f"its stored pipeline cannot score: {_told(error)}") from error

    def _pipeline(self, fitted: Fitted) -> Any:
        stored, loaded = fitted["pipeline"], self._loaded
        if loaded.stored is not stored:
            try:
                loaded.pipeline, loaded.stored = self._load(stored), stored
            except Exception as error:
                raise InputError(f"its stored pipeline cannot be loaded: {_told(error)}") from error
        return loaded.pipeline

    def _load(self, stored: Array) -> Any:
        from p300flow.decoding.scorers.pipelines.steps import packages_of
        from p300flow.decoding.scorers.pipelines.storing import load_pipeline

        return load_pipeline(stored.tobytes(), frozenset(packages_of(self.steps)) - KNOWN_PACKAGES)

    @cached_property
    def _loaded(self) -> "_Loaded":
        return _Loaded()


class _Loaded:
    """Keeps the pipeline while the model stays the same. Not plain data, so in no checkpoint."""

    stored: Array | None = None
    pipeline: Any = None


def _told(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
