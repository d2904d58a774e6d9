"""The probability at which to stop for the most right characters a minute.

Evidence grows by about the same each flash, so being surer costs flashes in proportion to the log of the odds.
A mistake costs a backspace and a retry. The sum of the two is least where the chance of a mistake is one over the
evidence that could be gathered in the time that a mistake costs.
"""

import math

import msgspec

# Unless a constant gives another reason, it is a guess.

# Until letters have shown better: the evidence that a second of flashing brings, and the seconds from one selection
# to the next.
EVIDENCE_A_SECOND, SELECTION_SECONDS = 1.0, 10.0
# How much of those averages each letter replaces.
WEIGHT = 0.1
# A longer pause is a rest.
MOST_PAUSE_SECONDS = 10.0
LEAST_CONFIDENCE, MOST_CONFIDENCE = 0.85, 0.995


class Pace(msgspec.Struct):
    # Averages over the latest letters.
    evidence: float = EVIDENCE_A_SECOND * SELECTION_SECONDS / 2
    flashing: float = SELECTION_SECONDS / 2
    pause: float = SELECTION_SECONDS / 2
    started: float = 0.0
    decided: float | None = None

    def start(self, onset: float) -> None:
        if self.decided is not None and 0 < onset - self.decided < MOST_PAUSE_SECONDS:
            self.pause += WEIGHT * (onset - self.decided - self.pause)
        self.started, self.decided = onset, None

    def decide(self, onset: float, prior: float, probability: float) -> None:
        self.evidence += WEIGHT * (max(0.0, _log_odds(probability) - _log_odds(prior)) - self.evidence)
        self.flashing += WEIGHT * (max(0.0, onset - self.started) - self.flashing)
        self.decided = onset

    def confidence(self) -> float:
        mistake = 2 * (self.flashing + self.pause) * self.evidence / max(self.flashing, 1e-3)
        return min(max(1 - 1 / max(mistake, 1.0), LEAST_CONFIDENCE), MOST_CONFIDENCE)


def _log_odds(probability: float) -> float:
    probability = min(max(probability, 1e-6), 1 - 1e-3)
    return math.log(probability / (1 - probability))
