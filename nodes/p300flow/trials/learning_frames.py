"""The frames that a run with a learner adds to its streams."""

import msgspec

from p300flow.server.frames import Chunk, Count, Description, Fitted, Frame, Gap
from p300flow.signal.montage import Montage
from p300flow.trials.reasons import Kind, Reason


class Review(Frame, frozen=True):
    """Asks the learner for an `Update` that takes in all the events so far."""

    serial: int
    # Whether a trial with no target is waiting for the answer.
    before_spelling: bool = False


class Relabelled(msgspec.Struct, frozen=True):
    """The cell that the learner now holds an earlier trial to have been attended to."""

    serial: int
    cell: Count
    probability: float
    # Those of that trial's own EEG, times the cell's prior.
    odds_against_chance: float = 0.0


class Update(Frame, frozen=True):
    """All that the learner has to say, as of one `Review`. It takes effect between two trials."""

    serial: int = 0
    # The model's number, where 0 is the one that the run began with, or none.
    model: Count = 0
    # Its arrays by node, which the source moves into a revision.
    fitted: dict[str, Fitted] = {}
    # Only in a run that began without a model, once it has one.
    montage: Montage | None = None
    # Whether trials with targets are a calibration's, and why others get no letter, if they do not.
    calibrating: bool = False
    withheld: Reason | None = None
    may_stop: bool = True
    relabelled: list[Relabelled] = []
    verdict: str | None = None
    # How many letters the calibration should have in all.
    letters_wanted: Count | None = None
    # The number of the revision that is in force.
    revision: Count = 0


class Withheld(Frame, frozen=True):
    """The open trial gets no letter."""

    reason: str
    kind: Kind = "broken_off"


class Resent(Frame, frozen=True):
    """Signal that went by before there was a model, for the decoder alone."""

    frame: Description | Chunk | Gap
