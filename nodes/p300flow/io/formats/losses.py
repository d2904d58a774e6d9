"""Markers that lie in the signal are lost with its samples, which leaves what looks like a pause."""

from itertools import pairwise

import numpy as np
from msgspec.structs import replace

from p300flow.trials.frames import Event, Flash, TrialEnd, TrialStart
from p300flow.trials.markers.fit import misfit
from p300flow.trials.recording import Recording

# Seconds that must have been lost for a gap between flashes to be put down to that.
LEAST_LOSS = 0.3


def mend_torn_trials(recording: Recording) -> Recording:
    """Joins two trials across a loss if together they last no longer than an untouched one does."""
    is_lost = np.isnan(recording.signal[:, :1]).ravel()
    trials = _grouped(recording.events)
    if not is_lost.any() or any(len(trial) < 3 for trial in trials):
        return recording

    def lost_between(first: Event, last: Event) -> bool:
        rows = slice(max(0, round(first.onset * recording.rate)), round(last.onset * recording.rate))
        return bool(is_lost[rows].sum() > LEAST_LOSS * recording.rate)

    spans = [trial[-2].onset - trial[1].onset for trial in trials if not lost_between(trial[1], trial[-2])]
    longest = 1.02 * float(np.median([span for span in spans if span > max(spans) / 2] or [0]))
    mended: list[list[Event]] = []
    for trial in trials:
        if mended and lost_between(mended[-1][-2], trial[1]) and trial[-2].onset - mended[-1][1].onset <= longest:
            trial = [*mended.pop()[:-1], *trial[1:]]
        start, *flashes, end = trial
        if lost_between(flashes[0], flashes[-1]) and flashes[-1].onset - flashes[0].onset <= longest:
            assert isinstance(start, TrialStart)
            assert isinstance(end, TrialEnd)
            # Laid evenly, so that all is checked again but the rhythm.
            even = [
                Flash(float(number), flash.cells) for number, flash in enumerate(flashes) if isinstance(flash, Flash)
            ]
            is_torn = end.kind in (None, "pause", "too_few")
            trial[-1] = TrialEnd.of(end.onset, misfit(start.layout, even), end.target) if is_torn else end
        mended.append(trial)
    return replace(recording, events=tuple(event for trial in mended for event in trial))


def _grouped(events: tuple[Event, ...]) -> list[list[Event]]:
    ends = [index + 1 for index, event in enumerate(events) if isinstance(event, TrialEnd)]
    return [list(events[first:after]) for first, after in pairwise([0, *ends])]
