"""Where trials end, when no marker says so."""

import math
import statistics

import msgspec

# Unless a constant gives another reason, it is a guess that holds on the streams and files that the tests imitate.

# A gap is a pause from this many seconds on, and from this many times the usual gap.
SHORTEST_PAUSE, PAUSE_IN_GAPS = 0.6, 4.0
# One pause is of another kind than another if it is this many times longer.
LONGER = 1.5
# A live marker may be this late, so a silence counts for this much less.
LATE_SECONDS = 3.0
MOST_GAPS = 25


class Pacing(msgspec.Struct):
    """Counts flashes and trials. A count alone would stay out of step for ever once it had missed a flash, so
    without a stated `pause` it learns the rhythm, and takes a pause that does not belong to it for a trial's end.
    """

    flashes: int | None
    pause: float | None
    per_repetition: int
    n_flashes: int = 0
    n_trials: int = 0
    last_onset: float = -math.inf
    # Seconds between flashes: inside a repetition, and between two repetitions of one trial.
    gaps: list[float] = []
    breaks: list[float] = []

    def has_paused(self, now: float, *, at_a_flash: bool) -> bool:
        if self.pause:
            # Time starts again with each segment of signal.
            return now > self.last_onset + self.pause or (at_a_flash and now < self.last_onset - 1)
        return now > self.last_onset + self._longest_gap() + (0 if at_a_flash else LATE_SECONDS) or now == math.inf

    def count(self, onset: float) -> None:
        if self.n_flashes and onset > self.last_onset:
            gaps = self.gaps if self.n_flashes % self.per_repetition else self.breaks
            gaps[:] = [*gaps[1 - MOST_GAPS :], onset - self.last_onset]
        self.n_flashes += 1
        self.last_onset = onset

    def finish(self) -> None:
        self.n_flashes = 0
        self.n_trials += 1

    def resume(self, earlier: "Pacing") -> None:
        """Go on from what an earlier run of the source had learnt. Its clock and its open trial are gone."""
        self.n_trials, self.gaps, self.breaks = earlier.n_trials, earlier.gaps, earlier.breaks

    def _longest_gap(self) -> float:
        if len(self.gaps) < 3 or not self.flashes:
            return math.inf
        # Some front ends rest between a repetition's rows and its columns too.
        recurring = sorted(self.gaps)[-2]
        longest = max(SHORTEST_PAUSE, PAUSE_IN_GAPS * statistics.median(self.gaps), LONGER * recurring)
        if self.n_flashes % self.per_repetition:
            return longest
        return max(longest, LONGER * statistics.median_low(self.breaks)) if self.breaks else math.inf
