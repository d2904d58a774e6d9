"""One letter's epochs as the learner keeps them, and the part of a decoder that can be fitted on those."""

from collections.abc import Sequence

import msgspec
import numpy as np
from msgspec.structs import replace

from p300flow.algorithms.arrays import Array
from p300flow.decoding.learner.refitted_nodes import epochs_port
from p300flow.decoding.training.fitting import Fitting
from p300flow.server.frames import Description, Frame
from p300flow.server.graph.graph import Graph
from p300flow.trials.frames import Epoch, TrialStart
from p300flow.trials.recording import Trial, lit_cells

# A guess: fewer say nothing of a cell.
LEAST_FLASHES = 4
# A letter is learnt from once its cell is this likely. Chosen on calibration letters (docs/benchmarks.md).
SURE = 0.9
# Two stretches of EEG agree in sign about half the time, and two copies always. This is a guess in between.
SAME_SIGNS = 0.85


class Letter(msgspec.Struct):
    # Its target is the front end's, which counts only once `is_known`.
    start: TrialStart
    stream: Description
    # For each flash. The epochs are (n_flashes, n_times, n_channels).
    onsets: Array
    cells: list[tuple[int, ...]]
    epochs: Array
    # The likeliest cell, its probability, and its odds as `Attended.odds` has them.
    cell: int
    probability: float = 0.0
    odds: float = 0.0
    is_known: bool = False
    # Whether a model that has been put in use was fitted on it.
    is_learnt: bool = False
    # What the language expected, (n_cells,).
    expected: Array | None = None

    @classmethod
    def of(cls, start: TrialStart, stream: Description, epochs: Sequence[Epoch]) -> "Letter | None":
        """None unless enough epochs are usable. Their size may be unlike the calibration's, which is to be learnt."""
        signals = ((epoch, epoch.out_of_scale if epoch.data is None else epoch.data) for epoch in epochs)
        # A flat stretch would pass for EEG with no noise.
        usable = [(epoch, data) for epoch, data in signals if data is not None and np.ptp(data, axis=0).any()]
        if len(usable) < LEAST_FLASHES or not (lit := [cell for epoch, _ in usable for cell in epoch.cells]):
            return None
        onsets, cells = np.array([epoch.onset for epoch, _ in usable]), [epoch.cells for epoch, _ in usable]
        return cls(
            start, stream, onsets - onsets.min(), cells, np.array([data for _, data in usable], np.float32), lit[0]
        )

    @property
    def is_sure(self) -> bool:
        return self.probability >= SURE

    @property
    def lit(self) -> Array:
        return lit_cells(self.cells, len(self.start.layout.symbols))

    def repeats(self, other: "Letter") -> bool:
        """Whether the same flashes came with the same EEG, as far as both go."""
        count = min(len(self.cells), len(other.cells))
        if self.cells[:count] != other.cells[:count] or self.epochs.shape[1:] != other.epochs.shape[1:]:
            return False
        ours, theirs = (np.sign(letter.epochs[:count]) for letter in (self, other))
        return bool(np.mean(ours == theirs) > SAME_SIGNS)


def fitting_of(graph: Graph, letters: Sequence[Letter]) -> Fitting:
    """The nodes after the epocher, with each letter's likeliest cell for its target."""
    frames: list[Frame] = []
    for number, letter in enumerate(letters):
        frames += [replace(letter.stream, segment=number), TrialStart(0.0, letter.start.layout)]
        frames += map(Epoch, letter.onsets.tolist(), letter.cells, letter.epochs.astype(np.float64))
    return Fitting(
        graph, {epochs_port(graph): frames}, [Trial(letter.start.layout, [], letter.cell) for letter in letters]
    )


def count_flashes(letters: Sequence[Letter]) -> int:
    return sum(len(letter.cells) for letter in letters)
