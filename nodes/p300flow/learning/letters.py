"""One letter's epochs, as the learner keeps them."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import msgspec
import numpy as np
from msgspec.structs import replace

from p300flow.algorithms.arrays import Array
from p300flow.core.frames import Description, Epoch, Fitted, TrialStart
from p300flow.core.montage import Montage
from p300flow.core.node import Examples
from p300flow.core.recording import Recording, lit_cells
from p300flow.graph.graph import Graph
from p300flow.learning.fitting import SPACING, Fitting

LEAST_FLASHES = 4
# A letter is learnt from once its cell is this likely.
SURE = 0.9
# Two stretches of EEG agree in sign about half the time.
SAME_SIGNS = 0.85


class Letter(msgspec.Struct):
    # Its target is the front end's, which counts only once `is_known`.
    start: TrialStart
    stream: Description
    # For each flash.
    onsets: Array
    cells: list[tuple[int, ...]]
    epochs: Array
    is_known: bool = False
    # What the language expected.
    expected: Array | None = None
    # The likeliest cell.
    cell: int = 0
    probability: float = 0.0
    # As `Attended.odds`.
    odds: float = 0.0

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


def cut_letters(
    graph: Graph, fitted: Mapping[str, Fitted], montage: Montage, recording: Recording, until: str
) -> list[Letter]:
    """The epochs that reach a node, for each of a recording's trials that has enough."""
    with quietly():
        frames = Fitting(graph, [recording], montage).arriving_with(fitted, until)
    trials: list[list[Epoch]] = []
    for frame in frames:
        trials += [[]] * isinstance(frame, TrialStart)
        # A flat stretch would pass for EEG with no noise.
        if isinstance(frame, Epoch) and frame.data is not None and np.ptp(frame.data, axis=0).any():
            trials[-1].append(frame)
    starts = (event for event in recording.events if isinstance(event, TrialStart))
    return [
        Letter(
            replace(start, target=trial.target),
            next(frame for frame in frames if isinstance(frame, Description)),
            np.array([epoch.onset for epoch in epochs]),
            [epoch.cells for epoch in epochs],
            np.array([epoch.data for epoch in epochs], dtype=np.float32),
        )
        for start, trial, epochs in zip(starts, recording.trials(), trials, strict=True)
        if len(epochs) >= LEAST_FLASHES and any(epoch.cells for epoch in epochs)
    ]


def as_examples(letters: Sequence[Letter]) -> Examples:
    """Laid end to end, with each letter's likeliest cell for its target."""
    stream, onsets, origin = letters[0].stream, [], 0.0
    for letter in letters:
        onsets.append(origin + letter.onsets - letter.onsets.min())
        origin = onsets[-1].max() + SPACING
    starts = [TrialStart(0.0, letter.start.layout, letter.cell) for letter in letters]
    trials = np.repeat(np.arange(len(letters)), [len(letter.cells) for letter in letters])
    return Examples(
        stream.rate,
        stream.channels,
        np.concatenate([letter.epochs for letter in letters], dtype=np.float64),
        np.round(np.concatenate(onsets) * stream.rate, 5),
        np.concatenate([letter.lit[:, letter.cell] for letter in letters]),
        trials,
        [cells for letter in letters for cells in letter.cells],
        [starts[trial] for trial in trials],
    )


def count_flashes(letters: Sequence[Letter]) -> int:
    return sum(len(letter.cells) for letter in letters)


@contextmanager
def quietly() -> Iterator[None]:
    """The learner runs copies of nodes, whose warnings the real ones have given already."""
    loggers = {log: log.level for log in map(logging.getLogger, ("p300flow.processing", "p300flow.core.conformer"))}
    for log in loggers:
        log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        for log, level in loggers.items():
            log.setLevel(level)
