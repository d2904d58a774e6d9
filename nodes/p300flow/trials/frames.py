"""The frames of trials, from their flashes to their decisions."""

import math
from typing import Annotated, Any, Literal, TypeAlias

import msgspec

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.delays import DELAYS, ON_TIME
from p300flow.server.frames import Count, Excerpt, Frame, Seconds
from p300flow.server.plain import to_plain
from p300flow.trials.layout import Layout
from p300flow.trials.reasons import Kind, Reason

Ratio: TypeAlias = Annotated[float, msgspec.Meta(ge=1e-12, le=1e12)]
Late: TypeAlias = Literal["prior", "completions"]


class Steering(msgspec.Struct, frozen=True, omit_defaults=True):
    """All that `control` had changed before a trial, as a recording holds it."""

    # By node and parameter.
    settings: dict[str, dict[str, Any]] = {}
    # A number that changes whenever the model is replaced or withdrawn, and the new one as a `Decoder` in msgpack.
    # A recording holds each model only once.
    n_models: Count = 0
    model: bytes | None = None
    # A number that changes with the person.
    person: Count = 0


class TrialStart(Frame, frozen=True):
    """The flashes for one selection begin. `target` is the attended cell in a calibration, and stops at the epocher."""

    onset: Seconds
    layout: Layout
    target: Count | None = None
    # The front end's own name for the trial, which comes back with the decision.
    label: int | str | None = None
    # In a run with a learner: the trial's number for it, and how many of the trials before it had not been learnt from.
    serial: int | None = None
    lag: Count = 0
    # If the front end says: the message so far, the cells that are whole words, and how many flashes ahead to plan.
    text: str | None = None
    words: tuple[Count, ...] = ()
    plan: Count = 0
    # The cells whose selection cannot be taken back.
    irreversible: tuple[Count, ...] = ()
    # In a recording. Its source turns that into a revision.
    steering: Steering | None = None
    # In a recording: its decision's `late`.
    late: tuple[Late, ...] = ()
    # Whether many cells are shown one at a time, so that each planned flash is to light one.
    singly: bool = False
    # The number of the revision that is in force.
    revision: Count = 0


class Flash(Frame, frozen=True, omit_defaults=True):
    """These cells of the trial's layout lit up."""

    onset: Seconds
    cells: tuple[Count, ...]
    # In a run of stimuli with no letters: the marker's value. A speller's may reveal the target, so it has none.
    marker: str | None = None


class TrialEnd(Frame, frozen=True):
    """`target` serves front ends that reveal it only by flags. A trial with a `problem` is not decided.

    stream_fault: what was wrong with a live stream, and may have hidden a response.
    """

    onset: Seconds
    target: Count | None = None
    problem: str | None = None
    kind: Kind | None = None
    stream_fault: str | None = None

    @classmethod
    def of(cls, onset: float, reason: Reason | None, target: int | None = None) -> "TrialEnd":
        return cls(onset, target, reason.sentence, reason.kind) if reason else cls(onset, target)

    def reason(self) -> Reason | None:
        return Reason(self.kind or "broken_off", self.problem) if self.problem else None


class Marker(Frame, frozen=True):
    """A marker as the front end sent it, for the record."""

    onset: Seconds
    value: str


class Train(Frame, frozen=True):
    """The front end says that the calibration is over."""


class Watermark(Frame, frozen=True):
    """No later flash will start before `onset`, so earlier signal can be forgotten."""

    onset: Seconds


class Prompt(Frame, frozen=True):
    """The front end asks, between trials, how its message may go on."""

    text: str


class Change(msgspec.Struct, frozen=True):
    """How an epoch's signal differs from the calibration's."""

    # How many times larger it is of late; exactly 1 while it is much the same.
    gain: Ratio = 1.0
    # Whether enough channels are flat or absent to weaken the response.
    lacks_channels: bool = False
    # `distance_mahalanobis` from the calibration's signal, the gain aside.
    strangeness: Ratio = 1.0


class Epoch(Excerpt, frozen=True):
    """The (n_times, n_channels) signal after one flash, or the `problem` that left it without."""

    onset: Seconds
    cells: tuple[Count, ...]
    data: Array | None
    problem: str | None = None
    change: Change = Change()
    # For the learner alone: the signal of an epoch that is rejected for its size.
    out_of_scale: Array | None = None
    marker: str | None = None


class Score(Frame, frozen=True):
    """Above 0 a flash looks more like a target than not."""

    onset: Seconds
    cells: tuple[Count, ...]
    value: float | None
    problem: str | None = None
    change: Change = Change()
    # The part of the score that no gain changes. None if the gain was taken out of the epoch before it was scored.
    bias: float | None = 0.0
    # The score at each of `algorithms.delays.DELAYS`, from a scorer that can give them.
    delayed: Array | None = None
    marker: str | None = None

    def facts(self) -> dict[str, object]:
        """What users and other programs are told."""
        score = float(self.value) if self.value is not None and math.isfinite(self.value) else None
        return {"score": score} | {key: getattr(self, key) for key in ("marker", "onset", "cells", "problem")}

    def at_delays(self) -> Array | None:
        """`delayed`, unless a node that knows nothing of it has changed the value."""
        fits = self.delayed is not None and self.delayed.shape == DELAYS.shape and self.delayed[ON_TIME] == self.value
        return self.delayed if fits else None


class Belief(Frame, frozen=True):
    """The probability of each cell, (n_cells,), so far in the open trial."""

    probabilities: Array


class Completions(Frame, frozen=True):
    """The answer to a `Prompt`."""

    text: str
    words: list[str]


class Plan(Frame, frozen=True):
    """The cells to light in the open trial's flashes, from its flash number `first` on. Flashes count from 0."""

    label: int | str | None
    first: Count
    flashes: list[tuple[Count, ...]]
    # Whether the person seems to be attending, so that more flashes are worth their time.
    attending: bool = False


class Correction(msgspec.Struct, frozen=True):
    """What an earlier trial should have given."""

    trial: Count
    symbol: str
    index: Count
    probability: float
    label: int | str | None = msgspec.field(default=None, name="id")


class Progress(msgspec.Struct, frozen=True):
    """How many letters a calibration has had, and how many it should have, once that can be told."""

    letters: Count
    wanted: Count | None
    enough: bool


class Decision(Frame, frozen=True):
    """The one outcome of a trial: a symbol and its cell, or the `reason` why there is none."""

    trial: Count
    symbol: str | None
    index: Count | None
    flashes: Count
    reason: str | None = None
    probability: float | None = None
    layout: Layout | None = None
    onset: Seconds = 0.0
    label: int | str | None = None
    # The likeliest words that the current one will become, or that come next, if the voter has a language.
    completions: list[str] = []
    # Seconds by which responses come later than the decoder was set to expect, where that is followed.
    delay: float | None = None
    # In a run with a learner: the number of the model that decided, and what else there is to tell.
    model: Count | None = None
    corrections: list[Correction] = []
    calibration: Progress | None = None
    # The reason's.
    kind: Kind | None = None
    # In a graph with several voters: the name of this one, unless it is the main one.
    voter: str | None = None
    # The onset of the trial's start, and what had to do without a neural language model's answer.
    began: Seconds = 0.0
    late: tuple[Late, ...] = ()

    def facts(self) -> dict[str, object]:
        """What users and front ends are told."""
        keys = ("trial", "symbol", "index", "flashes", "probability", "reason", "completions", "delay")
        occasional = (key for key in ("kind", "corrections", "calibration", "voter") if getattr(self, key))
        return {key: to_plain(getattr(self, key)) for key in (*keys, *occasional)}


Event: TypeAlias = TrialStart | Flash | TrialEnd
