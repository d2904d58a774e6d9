"""Why a trial gives no letter. Code goes by a reason's kind, and people read its sentence."""

import re
from typing import Literal, TypeAlias

import msgspec

Kind: TypeAlias = Literal[
    "calibration",
    "no_model",
    "not_learnt",
    "training_failed",
    "misfit",
    "pause",
    "too_few",
    "stopped",
    "broken_off",
    "no_flashes",
    "unscored",
    "flags_only",
    "no_vote",
    "tie",
    "unsure",
    "not_attending",
    "no_response",
    "lacks_channels",
    "noisy",
    "strange",
    "gain",
    "faulty_stream",
]

SENTENCES: dict[Kind, str] = {
    "calibration": "calibration",
    "no_model": "there is no model yet, and the trial has no target",
    "not_learnt": "the response has not been learnt yet",
    "training_failed": "training failed: {}",
    "pause": "a pause of {} s lies inside the trial: the program was paused, or these are two letters",
    "misfit": "the markers do not fit: {}",
    "too_few": "it had {} of {} flashes",
    "stopped": "the experiment stopped in mid-trial",
    "no_flashes": "the trial had no flashes",
    "unscored": "most flashes could not be scored: {}",
    "flags_only": "the markers say only which flashes were targets, and not what lit",
    "no_vote": "no flash got a vote",
    "tie": "the flashes do not single out one symbol",
    "unsure": "no symbol is likely enough",
    "not_attending": "the person does not seem to be attending",
    "no_response": "no response was found in the calibration, and this trial shows no clear one",
    "lacks_channels": "electrodes are absent or flat, and the others show no clear response",
    "noisy": "the signal is too noisy: {} times the calibration's noise",
    "strange": "the signal does not look like the calibration's EEG; check that the cap is on",
    "gain": "the signal is {} times the calibration's size, and shows no clear response",
    "faulty_stream": "no response was seen, but {}",
    # A stream, a file or a link has failed, and says how.
    "broken_off": "{}",
}
# The flashes of such a trial cannot be trusted, even to train on.
MISFITS = ("misfit", "pause")


class Reason(msgspec.Struct, frozen=True):
    kind: Kind
    sentence: str


def because(kind: Kind, *details: object) -> Reason:
    return Reason(kind, SENTENCES[kind].format(*details))


def stored_reason(sentence: str) -> Reason:
    """For recordings that hold only the sentence."""
    if sentence.startswith("the markers do not fit: a pause of"):
        return Reason("pause", sentence)
    patterns = {kind: ".*".join(map(re.escape, template.split("{}"))) for kind, template in SENTENCES.items()}
    return Reason(next(kind for kind in patterns if re.fullmatch(patterns[kind], sentence, re.DOTALL)), sentence)
