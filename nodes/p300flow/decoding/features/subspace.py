from p300flow.algorithms.subspace import fit_subspace
from p300flow.algorithms.xdawn import signal_power
from p300flow.decoding.features.projector import Projector
from p300flow.decoding.trainable import Examples
from p300flow.server.frames import Fitted
from p300flow.server.node import Positive


class Subspace(Projector):
    """Projects onto the P300 subspace, found one direction at a time (Rivet and Souloumiac 2007).

    components: how many directions to keep.
    duration: the response's length in seconds. After an epocher it is at most that of the epochs.
    """

    duration: Positive = 0.6

    def fit_duration(self) -> float:
        return self.duration

    def fit(self, examples: Examples) -> Fitted:
        epochs = examples.values[:, : max(1, round(self.duration * examples.rate))]
        targets, power = epochs[examples.is_target], signal_power(epochs, examples.onsets)
        filters = fit_subspace(targets, power, self.n_outputs(len(power)))
        return self.describe(filters, targets.mean(axis=0), power, examples)
