import logging
from functools import cached_property
from typing import Literal

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.metrics import auc
from p300flow.decoding.scorers.any_scorer import LibraryScorer
from p300flow.decoding.scorers.network import Network, Order, read_network
from p300flow.decoding.trainable import Examples
from p300flow.server.errors import InputError
from p300flow.server.extras import require
from p300flow.server.frames import Fitted

log = logging.getLogger(__name__)

# The epochs on which a network's output is looked at.
MOST_EPOCHS = 256
# A guess: chance seldom takes that many epochs so far below 0.5.
REVERSED_AUC = 0.35
# In float32 a probability can come no nearer to 1 than this without being 1.
PRECISION = 2.0**-24


class Onnx(LibraryScorer):
    """Scores epochs with a network that was trained elsewhere and exported to ONNX. It needs the `onnx` extra.

    Training copies the network into the model, and fits only the other nodes. The network may give one or two logits,
    probabilities or log-probabilities, and the score is the log odds of a target.

    path: the .onnx file.
    file: another name for `path`.
    target: the class that is the target. With 0, a single output is taken to speak for the other flashes.
    order: whether channels or times come first in the network's input. By default its shape decides, and where
        that cannot, channels do.
    """

    array_shapes = {"network": "b", "gives_probabilities": ""}
    classifier_name = "network"

    path: str | None = None
    file: str | None = None
    target: Literal[0, 1] = 1
    order: Order | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.path and self.file:
            raise InputError("give `path` or `file`, and not both")
        # So that a model fits a graph whichever name either has used.
        self.path, self.file = self.path or self.file, None
        if not self.path:
            raise InputError("it needs the parameter `path`, which names an .onnx file")
        self._has_warned = False

    def check_before_open(self) -> None:
        require("onnx", "an ONNX network")

    def open(self) -> None:
        if self.fitted:
            self._network(self.fitted["network"])

    def check_trainable(self) -> None:
        self._network(self._content())
        log.warning(
            "the estimate and the voter's trust hold only if %s was trained on other letters than this calibration's",
            self.path,
        )

    def fit(self, examples: Examples) -> Fitted:
        content, epochs = self._content(), examples.values[:MOST_EPOCHS].transpose(0, 2, 1)
        network = self._network(content)
        try:
            outputs, alone = network.run(epochs, self.order), network.run(epochs[:1], self.order)
            # Logits that happen to lie between 0 and 1 leave that range when the epochs are larger.
            stretched = network.run(np.concatenate([10 * epochs[:32], -10 * epochs[:32]]), self.order)
        except ValueError as error:
            raise InputError(f"{self.path}: {error}") from error
        if not np.isfinite(outputs).any():
            raise InputError(f"{self.path} gives no numbers for the calibration's epochs, only {outputs.flat[0]}")
        if not np.allclose(alone, outputs[:1], rtol=0.01, atol=0.01, equal_nan=True):
            raise InputError(
                f"{self.path} gives the same epoch different scores, as with dropout or batch normalisation in "
                "training mode. Call the network's eval() before you export it"
            )
        both = np.concatenate([outputs, stretched])
        gives_probabilities = not ((both < 0) | (both > 1)).any()
        self._warn_if_reversed(self._log_odds(outputs, gives_probabilities), examples.is_target[:MOST_EPOCHS])
        return {"network": content, "gives_probabilities": np.array(int(gives_probabilities))}

    def scores(self, epochs: Array) -> Array:
        outputs = self._network(self.fitted["network"]).run(epochs, self.order)
        return self._log_odds(outputs, bool(self.fitted["gives_probabilities"]))

    def _log_odds(self, outputs: Array, are_probabilities: bool) -> Array:
        """Two log-probabilities differ by as much as their logits do."""
        if are_probabilities:
            pairs = outputs if outputs.shape[1] == 2 else np.hstack([1 - outputs, outputs])
            outputs = np.log(np.clip(pairs, PRECISION, 1))
        odds = outputs[:, 1] - outputs[:, 0] if outputs.shape[1] == 2 else outputs[:, 0]
        return odds if self.target else -odds

    def _warn_if_reversed(self, scores: Array, is_target: Array) -> None:
        is_judged = not self._has_warned and len(scores) == MOST_EPOCHS and 0 < is_target.sum() < len(is_target)
        if is_judged and auc(scores, is_target) < REVERSED_AUC:
            self._has_warned = True
            log.warning(
                '%s scores targets lower than other flashes. If its target is class %d, give the node "target": %d',
                self.path,
                *[1 - self.target] * 2,
            )

    def _content(self) -> Array:
        """A node that has a model's network keeps it. The file is read once, for all the folds."""
        if "network" in self.fitted:
            return self.fitted["network"]
        if self._loaded.content is not None:
            return self._loaded.content
        require("onnx", "an ONNX network")
        return np.frombuffer(read_network(str(self.path)), np.uint8)

    def _network(self, content: Array) -> Network:
        if (loaded := self._loaded).content is not content:
            loaded.network, loaded.content = Network(content.tobytes()), content
        return loaded.network

    @cached_property
    def _loaded(self) -> "_Loaded":
        return _Loaded()


class _Loaded:
    """Keeps the session while the model stays the same. Not plain data, so in no checkpoint."""

    content: Array | None = None
    network: Network
