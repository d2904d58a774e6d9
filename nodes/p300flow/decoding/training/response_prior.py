"""A response that is known from before, and how a fit takes it in."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.attended import contrast_size
from p300flow.algorithms.lda import within_classes
from p300flow.decoding.structure import decoder_nodes
from p300flow.decoding.trainable import Examples
from p300flow.server.frames import Fitted, Frame
from p300flow.server.graph.graph import Graph
from p300flow.trials.frames import Epoch


class ResponsePrior(NamedTuple):
    """Targets less other flashes, (n_times, n_channels), and the `contrast_size` that this is as good as.

    It is taken at the input of the first node after the epocher that uses labels.
    """

    shape: Array
    size: float

    @classmethod
    def measured(cls, examples: Examples) -> "ResponsePrior":
        size = contrast_size(examples.is_target.sum(), (~examples.is_target).sum())
        return cls(within_classes(examples.values, examples.is_target)[1], float(size))

    @classmethod
    def of_model(cls, graph: Graph, fitted: Mapping[str, Fitted], first: str) -> "ResponsePrior | None":
        """What a scorer was fitted to, if it keeps that, taken back through spatial filters to the node `first`."""
        if (name := next((name for name in decoder_nodes(graph) if "sums" in fitted.get(name, {})), None)) is None:
            return None
        counts = fitted[name]["counts"]
        other, target = fitted[name]["sums"] / counts[:, None, None]
        shape = target - other
        while name != first:
            if "filters" not in (projector := fitted.get(name := graph.input(name).node, {})):
                return None
            shape = shape @ projector.get("patterns", np.linalg.pinv(projector["filters"]).T).T
        return cls(shape, contrast_size(*counts))

    def pooled_with(self, other: "ResponsePrior") -> "ResponsePrior":
        size = self.size + other.size
        return ResponsePrior((self.size * self.shape + other.size * other.shape) / size, size)

    def averaged_in(self, frames: Sequence[Frame], examples: Examples) -> tuple[list[Frame], float]:
        """The frames with their targets moved to the pooled response, so that any node can be fitted with a prior.

        examples: the same frames, labelled. Also gives their new `Examples.worth`.
        """
        own, is_target = self.measured(examples), iter(examples.is_target)
        pooled = self.pooled_with(own)
        moved = [
            replace(frame, data=frame.data + (pooled.shape - own.shape))
            if isinstance(frame, Epoch) and frame.data is not None and next(is_target)
            else frame
            for frame in frames
        ]
        return moved, pooled.size / own.size
