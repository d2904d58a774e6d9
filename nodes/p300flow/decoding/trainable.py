"""The contract of a node that learns from a calibration."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.chance import choice_flashes, response_z
from p300flow.server.frames import Fitted
from p300flow.server.node import Node
from p300flow.trials.recording import Trial, lit_cells


@dataclass(frozen=True)
class Examples:
    """Labelled flashes, as they reach a node's input.

    Attributes
    ----------
    rate : float
        The epochs' samples a second.
    channels : tuple of str
    values : ndarray, shape (n_flashes, n_times, n_channels) | (n_flashes,)
        Epochs, or scores.
    onsets : ndarray, shape (n_flashes,)
        In samples at `rate`, with recordings laid end to end.
    is_target : ndarray of bool, shape (n_flashes,)
    trials : ndarray of int, shape (n_flashes,)
        The number of each flash's trial.
    """

    rate: float
    channels: tuple[str, ...]
    values: Array
    onsets: Array
    is_target: Array
    trials: Array
    # What each flash lit, and its trial with the layout and the target.
    cells: Sequence[tuple[int, ...]] = ()
    labels: Sequence[Trial] = ()
    # Where the values are scores that have them, those at every delay: (n_flashes, n_delays).
    delayed: Array | None = None
    # How many times more flashes the class means rest on than there are, where they take in earlier ones.
    worth: float = 1.0

    @property
    def features(self) -> Array:
        """The values as (n_flashes, n_features)."""
        return self.values.reshape(len(self.values), -1)

    def letters(self) -> Iterator[tuple[Array, Array]]:
        """For each trial its rows, (n,), and which cells those flashes lit, (n, n_cells)."""
        for trial in np.unique(self.trials):
            rows = np.flatnonzero(self.trials == trial)
            yield rows, lit_cells([self.cells[row] for row in rows.tolist()], len(self.labels[rows[0]].layout.symbols))

    def choices(self) -> list[Array]:
        """For each trial, the rows of the flashes that lit the target or another choice, and not only distractors."""
        return [rows[choice_flashes(lit, self.labels[rows[0]].target or 0)] for rows, lit in self.letters()]

    def response_z(self) -> float:
        """Where the values are held-out scores: how many standard errors clear of chance they are."""
        return response_z((self.values[rows], self.is_target[rows]) for rows in self.choices())

    def folds(self, count: int) -> Array:
        """Each flash's fold: a run of whole letters, or a stretch of the one letter if that is all there is."""
        _, letters = np.unique(self.trials, return_inverse=True)
        if not letters.any():
            return np.arange(len(letters)) * 2 // len(letters)
        folds: Array = letters * min(count, letters.max() + 1) // (letters.max() + 1)
        return folds


class Trainable(Node):
    """A node that learns from a calibration.

    Attributes
    ----------
    fitted : dict of ndarray
        What `fit` gave. Read it only once data reaches the node. In a run that learns, it changes between trials.
    """

    # Without a model, a graph that has such a node must calibrate first.
    needs_model: ClassVar[bool] = True
    uses_labels: ClassVar[bool] = True
    # Parameters that do not shape what is fitted, and so may differ from the model's.
    free_parameters: ClassVar[tuple[str, ...]] = ()
    # What a model must hold for the node: each array's axes, as a digit or a letter that stands for one size.
    # An array whose name ends in ? may be absent.
    array_shapes: ClassVar[Mapping[str, str]] = {}

    def fit(self, examples: Examples) -> Fitted:
        """Learn from a calibration.

        Parameters
        ----------
        examples : Examples

        Returns
        -------
        fitted : dict of ndarray
            The arrays that the model keeps for this node, and hands back as `fitted`.
        """
        raise NotImplementedError(f"{type(self).__name__} has no fit method")

    def fit_duration(self) -> float:
        """Seconds after each flash that the examples hold, if the node's input is continuous signal."""
        return 1.0

    @cached_property
    def fitted(self) -> Fitted:
        return {}
