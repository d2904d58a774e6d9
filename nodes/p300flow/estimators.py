"""p300flow's decoders as scikit-learn estimators. Each fits and runs the same nodes that a graph would.

They take epochs as an array (n_epochs, n_channels, n_times) or as MNE Epochs. Of two classes, the one that sorts
last is the target, as with False and True, or NonTarget and Target.
"""

from typing import Any, Self

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.lda import within_classes
from p300flow.decoding.features.xdawn import Shrinkage
from p300flow.decoding.training.fitting import Fitting
from p300flow.server.arguments import check_argument
from p300flow.server.errors import InputError
from p300flow.server.extras import require
from p300flow.server.frames import Description, Frame
from p300flow.server.graph.graph import Graph, Port
from p300flow.server.graph.graph_file import load_graph
from p300flow.server.graph.registry import NodeSpec
from p300flow.server.node import Natural, Positive
from p300flow.signal.decimator import decimation_factor
from p300flow.trials.frames import Epoch, TrialStart
from p300flow.trials.layout import FLAGS_ONLY
from p300flow.trials.recording import Trial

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
_DEFAULT = load_graph("default").specs


class _OfEpochs(BaseEstimator):  # type: ignore[misc]
    sfreq: float | None = None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = tags.target_tags.required = True
        return tags

    def _nodes(self) -> list[NodeSpec]:
        raise NotImplementedError

    def _needs_rate(self) -> bool:
        return False

    def _prepare(self, epochs: Array) -> tuple[Array, float]:
        """The epochs that the nodes get, and their rate."""
        return epochs, self.sfreq_

    def _fit(self, X: Any, y: Any) -> tuple[Any, Array]:
        """Gives the checked epochs, and which of them are targets."""
        X, rate = self._unpack(X)
        X, y = validate_data(self, X, y, allow_nd=True, dtype=np.float64)
        check_classification_targets(y)
        self.classes_, labels = np.unique(y, return_inverse=True)
        if type_of_target(y) != "binary":
            raise InputError(f"Only binary classification is supported, and y has {len(self.classes_)} classes")
        if len(self.classes_) < 2:
            raise InputError("y has one class, and both targets and non-targets are needed")
        if self._needs_rate() and rate is None:
            raise InputError("sfreq must be the epochs' sampling rate in Hz, not None")
        self.sfreq_, self.epoch_shape_ = float(rate or 1.0), X.shape[1:]
        self.arrays_ = self._fitting(X, labels == 1).fit([0])
        return X, labels == 1

    def _checked(self, X: Any) -> Any:
        check_is_fitted(self)
        X, rate = self._unpack(X)
        X = validate_data(self, X, allow_nd=True, dtype=np.float64, reset=False)
        if X.shape[1:] != self.epoch_shape_ or (self._needs_rate() and rate not in (None, self.sfreq_)):
            raise InputError(
                f"X has epochs of shape {X.shape[1:]} at {rate} Hz, "
                f"and it was fitted on {self.epoch_shape_} at {self.sfreq_} Hz"
            )
        return X

    def _apply(self, X: Array) -> Array:
        """The last node's epochs or scores."""
        _, _, *flashes = self._fitting(X, np.zeros(len(X))).apply(self.arrays_, [0])
        return np.array([getattr(flash, "data" if isinstance(flash, Epoch) else "value") for flash in flashes])

    def _fitting(self, X: Array, is_target: Array) -> Fitting:
        """The epochs as one trial that comes out of an epocher. With no onsets to go by, they do not overlap."""
        if X.ndim > 3:
            raise InputError(f"X must be (n_epochs, n_channels, n_times), not {X.shape}")
        epochs, rate = self._prepare(np.atleast_3d(X).transpose(0, 2, 1))
        onsets, cells = np.arange(len(epochs)) * 2 * epochs.shape[1] / rate, [(0,) * bool(flag) for flag in is_target]
        stream = Description(rate, tuple(map(str, range(epochs.shape[2]))), features=True)
        frames: list[Frame] = [stream, TrialStart(0.0, FLAGS_ONLY), *map(Epoch, onsets.tolist(), cells, epochs)]
        specs = {"eeg": NodeSpec("file_source"), "epocher": NodeSpec("epocher")}
        feeds = {Port("epocher", port): Port("eeg", port) for port in ("signal", "events")}
        for spec in self._nodes():
            feeds[Port(spec.type, "in")], specs[spec.type] = Port([*specs][-1], "out"), spec
        return Fitting(Graph(specs, feeds), {Port("epocher", "out"): frames}, [Trial(FLAGS_ONLY, [], 0)])

    def _unpack(self, X: Any) -> tuple[Any, float | None]:
        """From MNE Epochs, the good EEG channels from the flash on. scikit-learn splits Epochs into lists of them."""
        check_argument("sfreq", self.sfreq, Positive | None)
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
        """Fit the classifier.

        Parameters
        ----------
        X : ndarray, shape (n_epochs, n_channels, n_times) | mne.Epochs
            One epoch for each flash.
        y : array-like, shape (n_epochs,)
            Two classes, of which the one that sorts last is the target.

        Returns
        -------
        self : the fitted estimator
        """
        X, is_target = self._fit(X, y)
        noise, difference, _ = within_classes(self._apply(X), is_target)
        self.separation_ = max(float(difference) / max(float(noise.var()), 1e-2), 1e-9)
        return self

    def decision_function(self, X: Any) -> Array:
        """Score epochs.

        Parameters
        ----------
        X : ndarray, shape (n_epochs, n_channels, n_times) | mne.Epochs

        Returns
        -------
        scores : ndarray, shape (n_epochs,)
            Above 0, an epoch is more like a target than not, however rare targets are.
        """
        return self._apply(self._checked(X))

    def predict(self, X: Any) -> Array:
        """The class of each epoch in X, shape (n_epochs,): the target's where `decision_function` is above 0."""
        is_target = self.decision_function(X) > 0
        classes: Array = self.classes_[is_target.astype(int)]
        return classes

    def predict_proba(self, X: Any) -> Array:
        """The probability of each class for each epoch in X, shape (n_epochs, 2), if both were equally common.

        It goes by the training epochs, so it is a little too sure.
        """
        log_odds = self.decision_function(X) * self.separation_
        return np.column_stack((expit(-log_odds), expit(log_odds)))


class XdawnBlend(_Classifier):
    """The default decoder from epochs onwards: robust scaling, xDAWN, and a blend of Toeplitz LDA and BLDA.

    Give it about 0.8 s from each flash on, filtered from 0.5 Hz up, with no baseline correction.

    Parameters
    ----------
    sfreq : float | None, default=None
        The epochs' rate in Hz, which MNE Epochs know themselves. They are brought down to about 40 Hz.
    n_components : int, default=8
        The number of xDAWN filters, or of channels if that is fewer.

    Attributes
    ----------
    classes_ : ndarray, shape (2,)
        The labels, with the target's last.

    See Also
    --------
    Xdawn, ToeplitzLda, Blda
    """

    def __init__(self, sfreq: float | None = None, n_components: int = 8) -> None:
        self.sfreq, self.n_components = sfreq, n_components

    def _needs_rate(self) -> bool:
        return True

    def _prepare(self, epochs: Array) -> tuple[Array, float]:
        factor = decimation_factor(self.sfreq_, _DEFAULT["slow"].parameters["rate"])
        if factor == 1 or epochs.shape[1] <= factor:
            return epochs, self.sfreq_
        # The graph's causal filter would push the end of the response out of an epoch that is already cut.
        return resample_poly(epochs, 1, factor, axis=1, padtype="edge"), self.sfreq_ / factor

    def _nodes(self) -> list[NodeSpec]:
        # In a table, whose epochs are one sample long, every channel would look flat.
        scale = _DEFAULT["scale"].parameters | {"repair": self.epoch_shape_[1:] > (1,)}
        spatial = _xdawn(self.n_components, _DEFAULT["spatial"].parameters["shrinkage"])
        return [NodeSpec("standardiser", scale), spatial, _DEFAULT["score"]]


class ToeplitzLda(_Classifier):
    """Linear discriminant analysis with a block-Toeplitz covariance, which needs few epochs [1]_.

    Parameters
    ----------
    sfreq : float | None, default=None
        The epochs' rate in Hz, which MNE Epochs know themselves. Only `denoise` needs it.
    denoise : bool, default=True
        Whether to smooth the measured response first. False gives the published method.

    Attributes
    ----------
    classes_ : ndarray, shape (2,)
        The labels, with the target's last.

    References
    ----------
    .. [1] J. Sosulski and M. Tangermann, "Introducing block-Toeplitz covariance matrices to remaster linear
       discriminant analysis for event-related potential brain-computer interfaces", J. Neural Eng. 19(6), 2022.
    """

    def __init__(self, sfreq: float | None = None, denoise: bool = True) -> None:
        self.sfreq, self.denoise = sfreq, denoise

    def _needs_rate(self) -> bool:
        return self.denoise

    def _nodes(self) -> list[NodeSpec]:
        return [NodeSpec("toeplitz", {"denoise": check_argument("denoise", self.denoise, bool)})]


class Blda(_Classifier):
    """Bayesian linear discriminant analysis, which sets its own penalty [1]_. X may also be (n_epochs, n_features).

    Attributes
    ----------
    classes_ : ndarray, shape (2,)
        The labels, with the target's last.

    References
    ----------
    .. [1] U. Hoffmann, J.-M. Vesin, T. Ebrahimi and K. Diserens, "An efficient P300-based brain-computer interface
       for disabled subjects", J. Neurosci. Methods 167(1), 2008.
    """

    def _nodes(self) -> list[NodeSpec]:
        return [NodeSpec("blda")]


class Xdawn(TransformerMixin, _OfEpochs):  # type: ignore[misc]
    """The spatial filters that best bring out the response to a target [1]_.

    Parameters
    ----------
    n_components : int, default=4
        The number of filters, or of channels if that is fewer.
    shrinkage : float, default=0.0
        The share of the channels' mean power that is added to each, from 0 to 100, against overfitting.

    Attributes
    ----------
    filters_ : ndarray, shape (n_channels, n_components)
        The weights that give each component, the strongest first.
    patterns_ : ndarray, shape (n_channels, n_components)
        How each component shows on the scalp.

    References
    ----------
    .. [1] B. Rivet, A. Souloumiac, G. Gibert and V. Attina, "'P300 speller' brain-computer interface: enhancement of
       P300 evoked potential by spatial filters", EUSIPCO, 2008.
    """

    def __init__(self, n_components: int = 4, shrinkage: float = 0.0) -> None:
        self.n_components, self.shrinkage = n_components, shrinkage

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags = ClassifierTags(multi_class=False)
        return tags

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the filters on X, shape (n_epochs, n_channels, n_times), and two classes y, shape (n_epochs,)."""
        self._fit(X, y)
        self.filters_, self.patterns_ = (self.arrays_["xdawn"][key] for key in ("filters", "patterns"))
        return self

    def transform(self, X: Any) -> Array:
        """The components of X, shape (n_epochs, n_components, n_times)."""
        components = self._apply(self._checked(X)).transpose(0, 2, 1)
        return components.reshape(len(components), -1, *self.epoch_shape_[1:])

    def _nodes(self) -> list[NodeSpec]:
        return [_xdawn(self.n_components, self.shrinkage)]


def _xdawn(n_components: int, shrinkage: float) -> NodeSpec:
    components = check_argument("n_components", n_components, Natural)
    checked = {"components": components, "shrinkage": check_argument("shrinkage", shrinkage, Shrinkage)}
    return NodeSpec("xdawn", checked | {"duration": WHOLE_EPOCH})
