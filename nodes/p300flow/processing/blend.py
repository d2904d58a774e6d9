from dataclasses import replace
from typing import Annotated

import msgspec
import numpy as np

from p300flow.core.frames import Fitted
from p300flow.core.node import Examples, Natural
from p300flow.processing.blda import Blda
from p300flow.processing.toeplitz import Toeplitz


class Blend(Toeplitz):
    """Scores epochs by the average of `toeplitz` and `blda`. Both are linear, so one node does what would take three.

    blda_share: BLDA's share of the score.
    blda_channels: BLDA reads only this many channels, which after xDAWN are the strongest components.
    """

    array_shapes = {**Toeplitz.array_shapes, "blda_weights": "tb", "blda_bias": ""}

    blda_share: Annotated[float, msgspec.Meta(ge=0, le=1)] = 0.3
    blda_channels: Natural = 4

    def summarise(self, examples: Examples) -> Fitted:
        blda = Blda().fit(replace(examples, values=examples.values[:, :, : self.blda_channels]))
        return super().summarise(examples) | {"blda_weights": blda["weights"], "blda_bias": blda["bias"]}

    def solve(self, summary: Fitted, rate: float) -> Fitted:
        fitted, share = super().solve(summary, rate), self.blda_share
        weights = (1 - share) * fitted["weights"]
        weights[:, : self.blda_channels] += share * fitted["blda_weights"]
        bias = (1 - share) * fitted["bias"] + share * fitted["blda_bias"]
        return fitted | {"weights": weights, "bias": np.array(bias)}
