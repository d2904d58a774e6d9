"""Faults of the streams that can hide a response, so that the person is not blamed for its absence."""

import math

from p300flow.io.sources.live.arrivals import Samples, StampedMarker

# Guesses: the share of a trial's samples whose loss matters, and more seconds than a link usually adds.
NOTABLE_LOSS, NOTABLE_SKEW = 0.05, 0.3


class TrialFaults:
    """Of one trial."""

    def __init__(self) -> None:
        self.n_samples = self.n_lost = 0
        # The least by which a marker's stamp has differed from that of the EEG which arrived with it, in seconds.
        self._skew = math.inf

    def see_marker(self, marker: StampedMarker, samples: Samples) -> None:
        if marker.arrived is not None and samples.arrived is not None:
            signal_lag = samples.arrived - float(samples.stamps[-1]) - samples.offset
            self._skew = min(self._skew, signal_lag - (marker.arrived - marker.stamp - marker.offset), key=abs)

    def clause(self, bunch_seconds: float) -> str | None:
        """bunch_seconds: how much of the signal is sent with one stamp."""
        if bunch_seconds > NOTABLE_SKEW:
            return "the EEG's sender stamps its samples as it sends them, so the flashes may be misplaced"
        if self.n_lost > NOTABLE_LOSS * self.n_samples:
            return f"{self.n_lost / self.n_samples:.0%} of the EEG's samples were lost on the way"
        if NOTABLE_SKEW < abs(self._skew) < math.inf:
            return (
                f"the markers are stamped {abs(self._skew):.1f} s {'after' if self._skew > 0 else 'before'} the EEG "
                "that arrives with them. If both are sent at once, add --set eeg.restamp=both"
            )
        return None
