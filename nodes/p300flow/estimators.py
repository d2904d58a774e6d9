"""p300flow's decoders as scikit-learn estimators. Each fits and runs the same nodes that a graph would.

They take epochs as an array (n_epochs, n_channels, n_times) or as MNE Epochs. Of two classes, the one that sorts
last is the target, as with False and True, or NonTarget and Target.
"""

from typing import Any, Self

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.lda import within_classes
from p300flow.core.errors import InputError
from p300flow.core.extras import require
from p300flow.core.frames import Description, Epoch
from p300flow.core.node import Examples, Trainable
from p300flow.processing import blda, blend, toeplitz, xdawn
from p300flow.processing.decimator import Decimator
from p300flow.processing.standardiser import Standardiser

require("estimators", "p300flow.estimators")

from scipy.signal import resample_poly  # noqa: E402
from scipy.special import expit  # noqa: E402
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin  # noqa: E402
from sklearn.utils import ClassifierTags  # noqa: E402
from sklearn.utils.multiclass import check_classification_targets, type_of_target  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["Blda", "ToeplitzLda", "Xdawn", "XdawnBlend"]

# Seconds: more than any epoch has, so that xDAWN takes all of it.
WHOLE_EPOCH = 1e6


class _OfEpochs(BaseEstimator):  # type: ignore[misc]
    sfreq: float | None = None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = tags.target_tags.required = True
        return tags

    def _nodes(self, n_times: int) -> list[Trainable]:
        raise NotImplementedError

    def _needs_rate(self) -> bool:
        return False

    def _prepare(self, epochs: Array) -> tuple[Array, float]:
        """The epochs that the nodes get, and their rate."""
        return epochs, self.sfreq_

    def _fit(self, X: Any, y: Any) -> tuple[Array, Array]:
        """The last node's input, and which epochs are targets."""
        X, rate = self._unpack(X)
        X, y = validate_data(self, X, y, allow_nd=True, dtype=np.float64)
        check_classification_targets(y)
        self.classes_, labels = np.unique(y, return_inverse=True)
        if type_of_target(y) != "binary":
            raise InputError(f"Only binary classification is supported, and y has {len(self.classes_)} classes")
        if len(self.classes_) < 2:
            raise InputError("y has one class, and both targets and non-targets are needed")
        if self._needs_rate() and not (rate and rate > 0):
            raise InputError(f"sfreq must be the epochs' sampling rate in Hz, not {rate}")
        self.sfreq_, self.epoch_shape_ = float(rate or 1.0), X.shape[1:]
        epochs, rate = self._prepare(_time_first(X))
        nodes, is_target = self._nodes(epochs.shape[1]), labels == 1
        # With no onsets to go by, the epochs are taken not to overlap.
        onsets = np.arange(len(epochs)) * 2.0 * epochs.shape[1]
        for node in nodes:
            names = tuple(map(str, range(epochs.shape[2])))
            node.fitted = node.fit(Examples(rate, names, epochs, onsets, is_target, np.zeros(len(epochs))))
            epochs = epochs if node is nodes[-1] else _through(node, epochs)
        self.arrays_ = [node.fitted for node in nodes]
        return epochs, is_target

    def _before_the_last_node(self, X: Any) -> Array:
        check_is_fitted(self)
        X, rate = self._unpack(X)
        X = validate_data(self, X, allow_nd=True, dtype=np.float64, reset=False)
        if X.shape[1:] != self.epoch_shape_ or (self._needs_rate() and rate not in (None, self.sfreq_)):
            raise InputError(
                f"X has epochs of shape {X.shape[1:]} at {rate} Hz, "
                f"and it was fitted on {self.epoch_shape_} at {self.sfreq_} Hz"
            )
        epochs, _ = self._prepare(_time_first(X))
        for node, fitted in zip(self._nodes(epochs.shape[1])[:-1], self.arrays_, strict=False):
            node.fitted = fitted
            epochs = _through(node, epochs)
        return epochs

    def _unpack(self, X: Any) -> tuple[Any, float | None]:
        """From MNE Epochs, the good EEG channels from the flash on. scikit-learn splits Epochs into lists of them."""
        parts = X if isinstance(X, list) and X else [X]
        if not all(hasattr(part, "tmin") and hasattr(part, "get_data") for part in parts):
            return X, self.sfreq
        rate = float(parts[0].info["sfreq"])
        if self.sfreq and abs(self.sfreq / rate - 1) > 1e-3:
            raise InputError(f"sfreq is {self.sfreq:g}, but the Epochs are at {rate:g} Hz")
        arrays = [part.get_data(picks="data")[:, :, part.times > -0.5 / rate] for part in parts]
        return np.concatenate(arrays), self.sfreq or rate


class _Classifier(ClassifierMixin, _OfEpochs):  # type: ignore[misc]
    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Any, y: Any) -> Self:
        epochs, is_target = self._fit(X, y)
        noise, difference, _ = within_classes(self._scores(epochs), is_target)
        self.separation_ = max(float(difference) / max(float(noise.var()), 1e-2), 1e-9)
        return self

    def decision_function(self, X: Any) -> Array:
        """Above 0, an epoch is more like a target than not, however rare targets are."""
        return self._scores(self._before_the_last_node(X))

    def predict(self, X: Any) -> Array:
        is_target = self.decision_function(X) > 0
        classes: Array = self.classes_[is_target.astype(int)]
        return classes

    def predict_proba(self, X: Any) -> Array:
        """As if both classes were equally common. It goes by the training epochs, so it is a little too sure."""
        log_odds = self.decision_function(X) * self.separation_
        return np.column_stack((expit(-log_odds), expit(log_odds)))

    def _scores(self, epochs: Array) -> Array:
        fitted = self.arrays_[-1]
        scores: Array = np.tensordot(epochs, fitted["weights"]) + fitted["bias"]
        return scores


class XdawnBlend(_Classifier):
    """The default decoder from epochs onwards: robust scaling, xDAWN, and a blend of Toeplitz LDA and BLDA.

    Give it about 0.8 s from each flash on, filtered from 0.5 Hz up, with no baseline correction.
    sfreq: the epochs' rate in Hz, which MNE Epochs know themselves. They are brought down to about 40 Hz.
    """

    def __init__(self, sfreq: float | None = None, n_components: int = 8) -> None:
        self.sfreq, self.n_components = sfreq, n_components

    def _needs_rate(self) -> bool:
        return True

    def _prepare(self, epochs: Array) -> tuple[Array, float]:
        (slow,) = Decimator(rate=40).process(Description(self.sfreq_, ()), "in")
        assert isinstance(slow, Description)
        if (factor := round(self.sfreq_ / slow.rate)) == 1 or epochs.shape[1] <= factor:
            return epochs, self.sfreq_
        # The graph's causal filter would push the end of the response out of an epoch that is already cut.
        return resample_poly(epochs, 1, factor, axis=1, padtype="edge"), slow.rate

    def _nodes(self, n_times: int) -> list[Trainable]:
        return [
            Standardiser(robust=True, clip=5, repair=n_times > 1),
            xdawn.Xdawn(components=self.n_components, shrinkage=0.03, duration=WHOLE_EPOCH),
            blend.Blend(),
        ]


class ToeplitzLda(_Classifier):
    """Block-Toeplitz LDA (Sosulski and Tangermann 2022).

    denoise: smooths the measured response, which needs sfreq. False gives the published method.
    """

    def __init__(self, sfreq: float | None = None, denoise: bool = True) -> None:
        self.sfreq, self.denoise = sfreq, denoise

    def _needs_rate(self) -> bool:
        return self.denoise

    def _nodes(self, n_times: int) -> list[Trainable]:
        return [toeplitz.Toeplitz(denoise=self.denoise)]


class Blda(_Classifier):
    """Bayesian linear discriminant analysis (Hoffmann et al. 2008). It also takes (n_epochs, n_features)."""

    def _nodes(self, n_times: int) -> list[Trainable]:
        return [blda.Blda()]


class Xdawn(TransformerMixin, _OfEpochs):  # type: ignore[misc]
    """xDAWN's spatial filters (Rivet et al. 2008). It gives (n_epochs, n_components, n_times).

    `filters_` and `patterns_` are (n_channels, n_components).
    """

    def __init__(self, n_components: int = 4, shrinkage: float = 0.0) -> None:
        self.n_components, self.shrinkage = n_components, shrinkage

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags = ClassifierTags(multi_class=False)
        return tags

    def fit(self, X: Any, y: Any) -> Self:
        self._fit(X, y)
        self.filters_, self.patterns_ = (self.arrays_[-1][key] for key in ("filters", "patterns"))
        return self

    def transform(self, X: Any) -> Array:
        components = (self._before_the_last_node(X) @ self.filters_).transpose(0, 2, 1)
        return components.reshape(len(components), -1, *self.epoch_shape_[1:])

    def _nodes(self, n_times: int) -> list[Trainable]:
        return [xdawn.Xdawn(components=self.n_components, shrinkage=self.shrinkage, duration=WHOLE_EPOCH)]


def _time_first(epochs: Array) -> Array:
    """(n_epochs, n_times, n_channels). A table is taken for epochs of one sample."""
    if epochs.ndim > 3:
        raise InputError(f"X must be (n_epochs, n_channels, n_times), not {epochs.shape}")
    return np.atleast_3d(epochs).transpose(0, 2, 1)


def _through(node: Trainable, epochs: Array) -> Array:
    frames = [Description(1.0, tuple(map(str, range(epochs.shape[2])))), *(Epoch(0.0, (), epoch) for epoch in epochs)]
    return np.array(
        [output.data for frame in frames for output in node.process(frame, "in") if isinstance(output, Epoch)]
    )
