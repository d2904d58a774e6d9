from typing import Annotated, Literal, TypeAlias

import msgspec
import numpy as np

from p300flow.algorithms.xdawn import best_filters, signal_power, target_response
from p300flow.decoding.features.projector import Projector
from p300flow.decoding.trainable import Examples
from p300flow.server.frames import Fitted
from p300flow.server.node import Positive

Shrinkage: TypeAlias = Annotated[float, msgspec.Meta(ge=0, le=100)]


class Xdawn(Projector):
    """Projects onto the spatial filters that best bring out the target response (Rivet et al. 2008).

    components: how many filters to keep, or as many as there are channels if that is fewer.
    variant: `multi` models a response to every flash beside the targets', `mono` only theirs; `none` filters nothing.
    duration: the target response's length in seconds. After an epocher it is at most that of the epochs.
    common_duration: the length of the response to every flash, if it differs.
    shrinkage: the share of the channels' mean power that is added to each, against overfitting many channels.
    """

    variant: Literal["multi", "mono", "none"] = "multi"
    duration: Positive = 1.0
    common_duration: Positive | None = None
    shrinkage: Shrinkage = 0.0

    def fit_duration(self) -> float:
        return max(self.duration, self.common_duration or 0)

    def n_outputs(self, n_channels: int) -> int:
        return n_channels if self.variant == "none" else super().n_outputs(n_channels)

    def fit(self, examples: Examples) -> Fitted:
        if self.variant == "none":
            return {"filters": np.eye(len(examples.channels))}
        n_target, n_common = (
            max(1, round(seconds * examples.rate)) for seconds in (self.duration, self.common_duration or self.duration)
        )
        epochs = examples.values[:, : max(n_target, n_common)]
        lengths = (n_target, 0 if self.variant == "mono" else n_common)
        response, gram = target_response(epochs, examples.onsets, examples.is_target, lengths)
        power = signal_power(epochs, examples.onsets)
        shrunk = power + self.shrinkage * np.trace(power) / len(power) * np.eye(len(power))
        filters = best_filters(response.T @ gram @ response, shrunk, self.n_outputs(len(power)))
        return self.describe(filters, response, power, examples)
