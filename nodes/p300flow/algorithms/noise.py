"""How noisy the scores are now, against the calibration.

The estimate is the mean power of the longest run of recent flashes that agrees with every shorter run (Lepski's
method). So it is steady while the noise is, and follows a burst, and its end, within a flash or two. The
calibration counts as the longest run of all: while it agrees, nothing is estimated.
"""

import math
from collections.abc import Sequence
from functools import cache
from itertools import accumulate

# Unless a constant gives another reason, it was chosen on calibration letters (docs/benchmarks.md).
RUNS = (1, 2, 4, 8, 16, 32, 64, 128)
SHORT_RUN = 8
# How many standard deviations a run's power may be from a longer run's.
DEVIATIONS = 3.0
# Real EEG is not steady: its power differs by this factor from one minute to the next without any cause.
USUAL_SWING = 1.25


def noise_power(powers: Sequence[float], values_per_flash: float) -> float:
    """The power now, where the calibration's is 1.

    powers: each flash's own, the latest first. values_per_flash: the independent values that each is the mean of.
    """
    sums = list(accumulate(powers))
    least, most, estimate, largest = 0.0, math.inf, 1.0, 0.0
    for run in RUNS:
        run = min(run, len(sums))
        mean = sums[run - 1] / run
        if not least <= mean <= most:
            # The noise has only just changed, so there is little to go by, and too much is the safer guess.
            estimate = largest if run <= SHORT_RUN else estimate
            break
        low, high = _bounds(run * values_per_flash)
        least, most, estimate = max(least, mean / high), min(most, mean / low), mean
        largest = max(largest, mean)
        if run == len(sums):
            break
    return 1.0 if least <= 1 <= most else estimate


@cache
def _bounds(n_values: float) -> tuple[float, float]:
    """Between which a mean of that many squared normal values lies (Wilson and Hilferty 1931)."""
    variance = 2 / (9 * n_values)
    low, high = (max(1 - variance + sign * DEVIATIONS * math.sqrt(variance), 1e-3) ** 3 for sign in (-1, 1))
    return low / USUAL_SWING, high * USUAL_SWING
