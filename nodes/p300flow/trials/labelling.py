"""Settles whose trials a calibration holds, and what their targets are."""

import logging
import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import itemgetter

from msgspec.structs import replace

from p300flow.server.errors import InputError
from p300flow.trials.frames import Event, Steering, TrialEnd, TrialStart
from p300flow.trials.layout import FLAGS_ONLY
from p300flow.trials.recording import Recording, with_rows

log = logging.getLogger(__name__)


def with_text(recordings: Sequence[Recording], text: str | None) -> list[Recording]:
    """The recordings with the text's symbols as their trials' targets, in place of any that they had."""
    trials = [trial for recording in recordings for trial in recording.trials()]
    if text is None or not trials:
        return list(recordings)
    if trials[0].layout == FLAGS_ONLY:
        raise InputError("the markers say only which flashes were targets, so a text cannot be laid on them")
    targets = trials[0].layout.spell(text)
    if len(targets) != len(trials):
        raise InputError(f"the text has {len(targets)} symbols, but the recordings have {len(trials)} trials")
    if any(trial.target not in (None, target) for trial, target in zip(trials, targets, strict=True)):
        own = "".join(recording.target_text() for recording in recordings)
        log.warning("the text %r contradicts the recordings' own targets, %r, and is used in their place", text, own)
    remaining = iter(targets)
    return [recording.with_targets([next(remaining) for _ in recording.trials()]) for recording in recordings]


def in_stretches(recordings: Sequence[Recording], least: int) -> list[Recording]:
    """Stimuli with no letters, cut into that many stretches if they have fewer, so that some can be held out."""
    trials = [trial for recording in recordings for trial in recording.trials()]
    if len(trials) >= least or any(trial.layout != FLAGS_ONLY or trial.target is None for trial in trials):
        return list(recordings)
    size, cut = max(1, math.ceil(sum(len(trial.flashes) for trial in trials) / least)), []
    for recording in recordings:
        flashes, events = [flash for trial in recording.trials() for flash in trial.flashes], list[Event]()
        for own in (flashes[first : first + size] for first in range(0, len(flashes), size)):
            events += [TrialStart(own[0].onset, FLAGS_ONLY, 0), *own, TrialEnd(own[-1].onset)]
        cut.append(replace(recording, events=tuple(events)))
    return cut


def of_one_person_each(recordings: Sequence[Recording]) -> list[Recording]:
    """Of a file whose run changed its person, only the last person who has targets, as the run itself went on."""
    kept = []
    for name, stretches in groupby(recordings, lambda recording: recording.name):
        people = by_person(list(stretches))
        has_targets = [any(trial.target is not None for own in person for trial in own.trials()) for person in people]
        number = max((number for number, has in enumerate(has_targets, 1) if has), default=len(people))
        if len(people) > 1:
            log.warning(
                "%s holds %d people, and only person %d is used. For another, add :person1 or the like to its name",
                *(name, len(people), number),
            )
        kept += people[number - 1]
    return kept


def by_person(stretches: Sequence[Recording]) -> list[list[Recording]]:
    """One file's stretches, cut apart wherever `control new-person` was used. Each part is as if from its own run."""
    starts = [event for stretch in stretches for event in stretch.events if isinstance(event, TrialStart)]
    if len({_person(start) for start in starts}) < 2:
        return [list(stretches)]
    parts = [part for stretch in stretches for part in _cut_apart(stretch)]
    return [_as_first_person(list(own)) for _, own in groupby(parts, lambda part: _person(part.events[0]))]


def _person(start: Event) -> int:
    return start.steering.person if isinstance(start, TrialStart) and start.steering else 0


def _cut_apart(stretch: Recording) -> Iterator[Recording]:
    """Each person has the signal from the last event of the one before to the first of the one after."""
    parts: list[list[Event]] = []
    for event in stretch.events:
        if isinstance(event, TrialStart) and (not parts or _person(event) != _person(parts[-1][0])):
            parts.append([])
        parts[-1].append(event)
    for number, events in enumerate(parts):
        first = max(0, math.floor(min(parts[number - 1][-1].onset, events[0].onset) * stretch.rate)) if number else 0
        stop = math.ceil(parts[number + 1][0].onset * stretch.rate) if parts[number + 1 :] else None
        moved = tuple(replace(event, onset=event.onset - first / stretch.rate) for event in events)
        yield replace(with_rows(stretch, itemgetter(slice(first, stop))), events=moved)


def _as_first_person(parts: list[Recording]) -> list[Recording]:
    """Without the withdrawal of the model with which the person began."""
    first = getattr(parts[0].events[0], "steering", None) or Steering()
    withdrawal = first.n_models if first.model is None else None

    def without(event: Event) -> Event:
        if not isinstance(event, TrialStart) or not (own := event.steering):
            return event
        return replace(
            event, steering=replace(own, person=0, n_models=0 if own.n_models == withdrawal else own.n_models)
        )

    return [replace(part, events=tuple(map(without, part.events))) for part in parts]
