"""What the ports `events`, `epochs`, `scores` and `decisions` carry."""

from p300flow.server.frames import Clock
from p300flow.server.ports import Carried
from p300flow.trials.frames import (
    Belief,
    Completions,
    Decision,
    Epoch,
    Flash,
    Marker,
    Plan,
    Prompt,
    Score,
    Train,
    TrialEnd,
    TrialStart,
    Watermark,
)
from p300flow.trials.learning_frames import Resent, Review, Update, Withheld

_BOUNDARIES = (TrialStart, TrialEnd, Update, Withheld, Prompt, Clock)
_NEWS = (Update, Withheld, Clock)

EVENTS = Carried((*_BOUNDARIES, Flash, Marker, Train, Watermark, Review), (TrialStart,), _NEWS)
EPOCHS = Carried((*_BOUNDARIES, Epoch), (TrialStart,), _NEWS)
SCORES = Carried((*_BOUNDARIES, Score), (TrialStart, Score), _NEWS)
DECISIONS = Carried((Belief, Decision, Completions, Plan), (Decision,))
# Added to the ports of signal in a run with a learner.
FIRST_MODEL = Carried((Update, Resent), passed_on=(Update,))
