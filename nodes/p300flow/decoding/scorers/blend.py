from dataclasses import replace
from typing import Annotated

import msgspec
import numpy as np

from p300flow.decoding.scorers.blda import Blda
from p300flow.decoding.scorers.toeplitz import Toeplitz
from p300flow.decoding.trainable import Examples
from p300flow.server.frames import Fitted
from p300flow.server.node import Natural


class Blend(Toeplitz):
    """Scores epochs by the average of `toeplitz` and `blda`. Both are linear, so one node does what would take three.

    blda_share: BLDA's share of the score.
    blda_channels: BLDA reads only this many channels, which after xDAWN are the strongest components.
    """

    blda_share: Annotated[float, msgspec.Meta(ge=0, le=1)] = 0.3
    blda_channels: Natural = 4

    def fit(self, examples: Examples) -> Fitted:
        fitted, share = super().fit(examples), self.blda_share
        blda = Blda().fit(replace(examples, values=examples.values[:, :, : self.blda_channels]))
        weights = (1 - share) * fitted["weights"]
        weights[:, : self.blda_channels] += share * blda["weights"]
        return fitted | {"weights": weights, "bias": np.array((1 - share) * fitted["bias"] + share * blda["bias"])}
