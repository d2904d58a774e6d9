from collections.abc import Iterator

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.lda import within_classes
from p300flow.algorithms.toeplitz import block_toeplitz, denoised, lagged_covariances
from p300flow.core.errors import InputError
from p300flow.core.frames import Description, Epoch, Fitted, Frame, Gap, TrialEnd, TrialStart
from p300flow.core.node import Examples
from p300flow.core.recording import lit_cells
from p300flow.processing.common.scorer import LinearScorer

MOST_FEATURES = 4096
# How sure the scorer must be of a letter to learn from it.
CONFIDENT = 0.95
MOST_EPOCHS_IN_A_TRIAL = 1000


class Toeplitz(LinearScorer):
    """Scores epochs by block-Toeplitz LDA (Sosulski and Tangermann 2022), which needs little calibration.

    denoise: smooths the measured response before solving for the weights. False gives the published method.
    adapt: goes on learning from letters that it is sure of. It can be set for any model, whose file never changes.
    """

    free_parameters = ("adapt",)
    array_shapes = {**LinearScorer.array_shapes, "counts": "2", "sums": "2tc", "lagged": "tcc"}

    denoise: bool = True
    adapt: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._trial: list[Epoch] = []
        self._n_cells = 0

    def fit(self, examples: Examples) -> Fitted:
        if examples.features.shape[1] > MOST_FEATURES:
            raise InputError(f"toeplitz takes epochs of up to {MOST_FEATURES} values; decimate or project them first")
        return self.solve(self.summarise(examples), examples.rate)

    def summarise(self, examples: Examples) -> Fitted:
        """All that the weights are worked out from. The model keeps it, so that they can be adapted."""
        return _statistics(examples.values, examples.is_target)

    def process(self, frame: Frame, port: str) -> Iterator[Frame]:
        yield from super().process(frame, port)
        if not self.adapt:
            return
        if isinstance(frame, Epoch) and frame.data is not None and len(self._trial) < MOST_EPOCHS_IN_A_TRIAL:
            self._trial.append(frame)
        elif isinstance(frame, TrialEnd) and self._trial and self._n_cells and not frame.problem:
            self._learn()
        if isinstance(frame, TrialStart | TrialEnd | Gap | Description):
            self._trial = []
            self._n_cells = len(frame.layout.symbols) if isinstance(frame, TrialStart) else 0

    def solve(self, summary: Fitted, rate: float) -> Fitted:
        counts = summary["counts"]
        other, target = summary["sums"] / counts[:, None, None]
        covariance, difference = block_toeplitz(summary["lagged"]), target - other
        if self.denoise:
            difference = denoised(difference, covariance * np.sum(1 / counts), rate)
        weights = np.linalg.solve(covariance, difference.ravel())
        weights = (weights / (np.sqrt(weights @ covariance @ weights) or 1.0)).reshape(target.shape)
        return summary | {"weights": weights, "bias": np.array(-np.vdot(weights, (target + other) / 2))}

    def _learn(self) -> None:
        epochs = np.array([epoch.data for epoch in self._trial])
        lit = lit_cells([epoch.cells for epoch in self._trial], self._n_cells)
        is_target = _sure_targets(np.tensordot(epochs, self.fitted["weights"]), lit)
        if is_target is None:
            return
        old, new = self.fitted, _statistics(epochs, is_target)
        share = len(epochs) / (len(epochs) + old["counts"].sum())
        merged = {key: old[key] + new[key] for key in ("counts", "sums")}
        merged["lagged"] = (1 - share) * old["lagged"] + share * new["lagged"]
        self.fitted = self.solve(old | merged, self._rate)
        self.counts["letters learnt from"] += 1


def _statistics(epochs: Array, is_target: Array) -> Fitted:
    return {
        "counts": np.array([np.sum(~is_target), np.sum(is_target)]),
        "sums": np.array([epochs[~is_target].sum(axis=0), epochs[is_target].sum(axis=0)]),
        "lagged": lagged_covariances(within_classes(epochs, is_target)[0]),
    }


def _sure_targets(scores: Array, lit: Array) -> Array | None:
    """The flashes of the one cell whose scores stand out, if one does. It leans on no earlier calibration."""
    shares = lit.mean(axis=0)
    variances = len(lit) * shares * (1 - shares) * scores.var()
    deviations = (scores - scores.mean()) @ lit / np.sqrt(np.where(variances > 0, variances, np.inf))
    evidence = deviations.clip(0) ** 2 / 2
    # Attending to nothing is given the same prior weight as all the cells together.
    total = np.logaddexp.reduce([*evidence, np.log(len(evidence))])
    return lit[:, evidence.argmax()] if np.exp(evidence.max() - total) > CONFIDENT else None
