"""The contract between a node and the runtime."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, ClassVar, TypeAlias

import msgspec
import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.chance import choice_flashes, response_z
from p300flow.server.findings import Findings
from p300flow.server.frames import Fitted, Frame, Update
from p300flow.trials.recording import Trial, lit_cells

# A frame goes to every output that carries its kind, unless it comes with a port's name.
Output: TypeAlias = Frame | tuple[str, Frame]

Positive: TypeAlias = Annotated[float, msgspec.Meta(gt=0, le=1e9)]
Natural: TypeAlias = Annotated[int, msgspec.Meta(ge=1)]
TcpPort: TypeAlias = Annotated[int, msgspec.Meta(ge=1, le=65535)]


class Node(msgspec.Struct, dict=True):
    """A step of a graph. Its annotated fields are its parameters in the graph file.

    State lives in other attributes, set in `__post_init__`. Those that hold plain data (numbers, text,
    arrays, lists, dicts, frames and other msgspec structs) are restored when a node is restarted. The
    same input frames must give the same output frames, and a node must not change an array it is given.

    Attributes
    ----------
    inputs, outputs : dict of str
        Each port's name, and what it carries: signal, events, epochs, scores or decisions.
    patience : float
        Seconds that one call may take before the node counts as hung.
    """

    # An input may accept several, as "signal|epochs"; an output written so carries whichever the first was given.
    inputs: ClassVar[Mapping[str, str]] = {"in": "signal"}
    outputs: ClassVar[Mapping[str, str]] = {"out": "signal"}
    patience: ClassVar[float] = 3.0
    # Parameters that may differ between the hosts of one run, such as the name of a file to write.
    local_parameters: ClassVar[tuple[str, ...]] = ()
    # Whether it must be shown its streams' descriptions again, because what `open` makes depends on them.
    described_after_restart: ClassVar[bool] = False

    # The parameters that `control set` may change between two trials. The node just finds their new values.
    changeable: ClassVar[tuple[str, ...]] = ()
    # Parameters that are emptied in a model's file, and again when one is read.
    never_stored: ClassVar[tuple[str, ...]] = ()
    # For a scorer: whether copies of it are to score each epoch at other delays too.
    is_tried_at_delays: ClassVar[bool] = False

    def see_run(self, *, is_live: bool) -> None:
        """Hear, before `open`, whether the run has a source that cannot be made to wait."""

    def open(self) -> None:
        """Take hold of what the node needs from outside, in the process that runs it."""

    def process(self, frame: Frame, port: str) -> Iterable[Output]:
        """Handle one frame.

        Parameters
        ----------
        frame : Frame
        port : str
            The name of the input that it came to.

        Yields
        ------
        output : Frame | tuple of (str, Frame)
            What follows from it, for every output that carries its kind or for the one that is named. Pass on the
            frames that the node has no use for.
        """
        raise NotImplementedError(f"{type(self).__name__} has no process method")

    def why_not_live(self) -> str | None:
        """The reason, if the node as it is set up can work on recordings only."""
        return None

    def close(self) -> None:
        """Let go of what `open` took."""

    def what_it_has_learnt(self) -> bytes | None:
        """What it needs after a restart, beside its checkpoint.

        A live source, which has no checkpoint, is asked whenever a trial starts or ends. The learner, whose letters
        are too large to save every second, is asked after each update. A voter is asked after every frame.
        """
        return None

    def resume_with(self, learnt: bytes) -> Iterable[Output] | None:
        """Take back the last answer of `what_it_has_learnt`, and give the frames that may have been lost with it."""
        return None

    @cached_property
    def counts(self) -> Counter[str]:
        """What the operator should hear about, such as rejected epochs."""
        return Counter()

    @cached_property
    def findings(self) -> Findings:
        """What the node knows to be wrong just now."""
        return {}

    @cached_property
    def facts(self) -> dict[str, Any]:
        """What else a front end may want to show of it, as plain data."""
        return {}


class Source(Node):
    """Reads EEG and markers, and settles their time."""

    inputs = {}
    outputs = {"signal": "signal", "events": "events"}
    # A live source cannot be made to wait, nor to repeat itself after a restart.
    live: ClassVar[bool] = False

    def see_model_channels(self, channels: tuple[str, ...]) -> None:
        """Hear the channels that the run's model was trained on, before `open`."""

    def frames(self) -> Iterator[Output | None]:
        """The stream. While there is nothing to send, yield None several times a second."""
        raise NotImplementedError(f"{type(self).__name__} has no frames method")


class Sink(Node):
    """Takes results out of the graph."""

    inputs = {"in": "decisions"}
    outputs = {}
    # An observer holds nothing up: when it falls behind, frames are shed and it gets a Gap.
    observer: ClassVar[bool] = False
    # Whether a graph that plays recordings waits for this observer all the same.
    waited_for: ClassVar[bool] = False

    def see_inputs(self, kinds: Mapping[str, str]) -> None:
        """Hear what each input carries, before `open`."""

    def see_findings(self, findings: Findings) -> None:
        """Hear what all the nodes have found. Only an inline run tells, since it has no status to read."""

    def wants_status(self) -> bool:
        return False

    def see_status(self, status: dict[str, Any]) -> None:
        """Hear how the run stands, about twice a second, if it wants to."""


class Teacher(Sink):
    """Watches a source and an epocher, and answers each of the source's `Review`s with an `Update`."""

    inputs = {"signal": "signal", "events": "events", "epochs": "epochs|scores"}
    observer = waited_for = True

    def first_update(self) -> Update:
        """How things stand before the first review."""
        raise NotImplementedError

    def update_for_a_new_person(self) -> Update:
        """How things stand once the model has been withdrawn."""
        raise NotImplementedError

    def response_seconds(self) -> float:
        """How much signal it needs after a trial's last flash."""
        raise NotImplementedError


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
