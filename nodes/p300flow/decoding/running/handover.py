"""Puts the learner's updates into a source's stream, between trials, so that all nodes change model together.

A live source waits for the learner only when it has no model to go on with. A recording always waits, so that its
letters do not depend on how fast the machine is. While it waits, events are held back and signal goes on.
"""

import itertools
import logging
import math
import time
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias, cast

from msgspec.structs import replace

from p300flow.decoding.model.notes import ModelNotes
from p300flow.decoding.running.trial_reviser import TrialReviser
from p300flow.server.frames import Chunk, Description, Frame, Gap
from p300flow.server.node import AUX, Node, Output, addressed, has_aux
from p300flow.server.plan import NodePlan
from p300flow.server.ports import main_kind
from p300flow.server.wrapper import Wrapper
from p300flow.trials.frames import Flash, Train, TrialEnd, TrialStart, Watermark
from p300flow.trials.learning_frames import Resent, Review, Update, Withheld
from p300flow.trials.reasons import because

log = logging.getLogger(__name__)

# A segment, and seconds into it.
Place: TypeAlias = tuple[float, float]

# Signal handed to the decoder from before its first letter, enough for its filters to forget how they began.
RUN_UP_SECONDS = 30.0
# How long a live trial waits for a first model, and for one from a later calibration.
FIRST_MODEL_SECONDS, LATER_MODEL_SECONDS = 600.0, 5.0
# How long a recording holds back its signal too. A user's node may need more of it before the epocher gets any.
HOLDING_SECONDS = 30.0
MOST_LAG = 1000
POLL_SECONDS = 0.005
# Keys in the source's memory.
STATE_KEY, ANSWER_KEY = "handover: state", "handover: answer "


class Handover(TrialReviser, kw_only=True):
    # How things stand before the learner has said anything, and for a new person.
    first: Update
    anew: Update
    # The seconds of signal after a trial's last flash that the learner needs.
    response_seconds: float

    def wrap(self, inner: Wrapper, node: Node, plan: NodePlan) -> None:
        super().wrap(inner, node, plan)
        self._holds_signal, self._routes = not self.is_live, plan.routes()
        self._signal_port, self._events_port = (
            next(port for port, kind in plan.outputs.items() if main_kind(kind) == wanted)
            for wanted in ("signal", "events")
        )
        # From the clock, so that they grow even when a live source has been restarted.
        self._serials = itertools.count(time.time_ns() // 1_000_000 if self.is_live else 1)
        self._update = self.first
        # The `given` of the model that the learner works from. Reviews up to that serial were of an earlier one.
        self._given = self._stale_until = 0
        self._heard: dict[int, Update] = {}
        self._answered = self._asked = self._asked_to_train = 0
        # The reviews that followed the latest trials.
        self._trial_reviews: deque[int] = deque(maxlen=MOST_LAG)
        self._held: deque[Frame] = deque()
        self._held_since: float | None = None
        self._trial: TrialStart | None = None
        self._needs_run_up = self.first.withheld is not None
        # Until there is a model: the recent signal, each frame with the place that it reaches and its output.
        self._run_up: deque[tuple[Place, str, Description | Chunk | Gap]] = deque()
        self._aux_stream: Description | None = None
        self._resends_aux = has_aux(node) and AUX in plan.needed
        self._rate, self._events_segment = 1.0, -math.inf
        self._reached: Place = (-math.inf, 0.0)
        self._needed: Place = self._reached
        self._recall()

    def see_answer(self, frame: Frame) -> bool:
        if not isinstance(frame, Update):
            return False
        if not self.is_live:
            self.memory.keep(f"{ANSWER_KEY}{frame.serial}", frame)
        self._hear(frame)
        return True

    def facts(self) -> dict[str, Any]:
        state = "calibrating" if self._update.calibrating else "learning" if self._update.withheld else "ready"
        return self.inner.facts() | {"model": state}

    def frames(self) -> Iterator[Output | None]:
        yield from self.opening()
        yield self._events_port, self._update
        yield from self._release()
        for output in self.inner.frames():
            yield from (None,) if output is None else self._hold_events(output)
            yield from self._release()
            if self._holds_signal and self._reached >= self._needed:
                yield from self._wait(time.monotonic() + HOLDING_SECONDS)
        if self._held:
            self._see_signal(ending := Gap("the recording has ended", final=True))
            yield from ((port, ending) for port in [self._signal_port, *[AUX] * has_aux(self.node)])
            self._reached = (math.inf, 0.0)
            yield from self._wait(math.inf)

    def held_back(self) -> Iterable[Output]:
        return list(self._release(patiently=False))

    def _hear(self, update: Update) -> None:
        if update.serial > max(self._update.serial, self._stale_until):
            self._heard = {update.serial: update} if self.is_live else self._heard | {update.serial: update}
        self._answered = max(self._answered, update.serial)

    def _remember(self) -> None:
        """A recording is played again from its start, so only a live source needs this."""
        if self.is_live:
            self.memory.keep(STATE_KEY, (self._update, self._given, self._stale_until, self._trial_reviews))

    def _recall(self) -> None:
        for key in self.memory.entries:
            if key.startswith(ANSWER_KEY):
                self._hear(self.memory.recall(key))
        if state := self.memory.recall(STATE_KEY):
            update, self._given, self._stale_until, self._trial_reviews = state
            self._heard, self._answered = {update.serial: update}, update.serial

    def _hold_events(self, output: Output) -> Iterator[Output]:
        """Gives what is for the other outputs."""
        named, frame = addressed(output)
        ports = [port for port in self._routes.get(type(frame), ()) if named in (None, port)]
        if self._events_port in ports:
            self._held.append(frame)
        if self._signal_port in ports:
            self._see_signal(frame)
        if self._resends_aux and AUX in ports:
            self._see_aux(frame)
        yield from [(port, frame) for port in ports if port != self._events_port] if ports else [output]

    def _wait(self, deadline: float) -> Iterator[Output | None]:
        yield from self._release()
        while self._held and time.monotonic() < deadline:
            yield None
            time.sleep(POLL_SECONDS)
            yield from self._release()
        self._holds_signal &= not self._held

    def _see_signal(self, frame: Frame) -> None:
        if isinstance(frame, Chunk):
            self._reached = (self._reached[0], (frame.start + len(frame.data)) / self._rate)
        elif isinstance(frame, Description):
            self._rate, self._reached = frame.rate, (frame.segment, 0.0)
        if isinstance(frame, Description) or (self._needs_run_up and isinstance(frame, Chunk | Gap)):
            place = self._reached if isinstance(frame, Chunk) else (self._reached[0], math.inf)
            self._run_up.append((place, self._signal_port, frame))

    def _see_aux(self, frame: Frame) -> None:
        stream = self._aux_stream = frame if isinstance(frame, Description) else self._aux_stream
        if stream and self._needs_run_up and isinstance(frame, Description | Chunk | Gap):
            seconds = (frame.start + len(frame.data)) / stream.rate if isinstance(frame, Chunk) else math.inf
            self._run_up.append(((stream.segment, seconds), AUX, frame))

    def _release(self, *, patiently: bool = True) -> Iterator[Output]:
        while True:
            if self.is_live and self._heard and self._trial is None:
                yield from self._apply(self._answered)
            if not self._held:
                return
            if isinstance(event := self._held[0], TrialStart):
                if self._held_since is None:
                    self._held_since = time.monotonic()
                    if self._update.calibrating and event.target is None:
                        yield self._review(before_spelling=True)
                wanted = self._wanted_before(event)
                # A restarted recording has its answers already, and must still send the same frames.
                is_ready = self._answered >= wanted and (self.is_live or self._reached >= self._needed)
                if patiently and not is_ready and not self._is_overdue(self._held_since):
                    return
                yield from self._apply(self._answered if self.is_live else wanted)
                self._held_since = None
            yield from self._emit(self._held.popleft())

    def _wanted_before(self, trial: TrialStart) -> int:
        """The review that must have been answered."""
        if self._update.withheld or self._update.calibrating:
            return self._asked
        if self.is_live:
            return self._asked_to_train
        if not trial.lag:
            return self._asked
        # The recording of a live run says how far behind its learner was.
        return self._trial_reviews[-trial.lag - 1] if trial.lag < len(self._trial_reviews) else 0

    def _is_overdue(self, since: float) -> bool:
        patience = FIRST_MODEL_SECONDS if self._update.withheld else LATER_MODEL_SECONDS
        if is_overdue := self.is_live and time.monotonic() > since + patience:
            log.warning("the learner has not answered for %g s, so this trial goes ahead without it", patience)
            self._asked = self._asked_to_train = 0
        return is_overdue

    def _apply(self, most: int) -> Iterator[Output]:
        """Put in force the latest update up to that one."""
        due = [self._heard.pop(serial) for serial in sorted(self._heard) if serial <= most]
        if not due:
            return
        update = due[-1] if due[-1].model != self._update.model else replace(due[-1], fitted={})
        *revisions, self._update = cast(list[Update], self.updating(update))
        self._remember()
        yield from revisions
        if self._needs_run_up and self._update.montage:
            self._needs_run_up = False
            yield self._signal_port, self._update
            self._forget(-math.inf)
            for _, port, frame in self._run_up:
                yield port, Resent(frame)
            self._run_up = deque(kept for kept in self._run_up if isinstance(kept[2], Description))
        yield self._events_port, self._update

    def _emit(self, event: Frame) -> Iterator[Output]:
        before: list[Frame] = []
        after: list[Frame] = []
        if isinstance(event, TrialStart):
            yield from self.revise_before(event)
            before = self._follow_control()
            lag = sum(serial > self._update.serial for serial in self._trial_reviews)
            event = self._trial = replace(
                event, serial=next(self._serials), lag=lag, steering=None, revision=self.revision.number
            )
            after = self._withheld(event.target)
        elif isinstance(event, Flash):
            self._needed = max(self._needed, (self._events_segment, event.onset + self.response_seconds))
        elif isinstance(event, TrialEnd):
            before, self._trial = self._withheld(event.target) if event.target is not None else [], None
        elif isinstance(event, Description):
            self._events_segment, self._trial = event.segment, None
            self._forget(-math.inf)
            yield from self.arrays_of(event)
        elif isinstance(event, Watermark):
            self._forget(event.onset - RUN_UP_SECONDS)
        yield from ((self._events_port, frame) for frame in (*before, event, *after))
        if isinstance(event, TrialEnd):
            review = self._review()
            self._trial_reviews.append(self._asked)
            self._remember()
            yield review
        elif isinstance(event, Train):
            yield self._review()
            self._asked_to_train = self._asked

    def _follow_control(self) -> list[Frame]:
        """If `control` has replaced the model or withdrawn it, what the learner has yet to say is about the old one."""
        notes, old = ModelNotes.of(self.revision), self._update
        if notes.given == self._given:
            return []
        self._given, self._stale_until = notes.given, next(self._serials)
        self._heard = {serial: update for serial, update in self._heard.items() if serial > self._stale_until}
        has_model = notes.estimate is not None if notes.given else self.first.withheld is None
        now = Update() if has_model else self.anew
        self._update = replace(
            now, serial=old.serial, model=old.model, montage=old.montage, revision=self.revision.number
        )
        self._remember()
        return [self._update]

    def _withheld(self, target: int | None) -> list[Frame]:
        reason = because("calibration") if self._update.calibrating and target is not None else self._update.withheld
        return [Withheld(reason.sentence, reason.kind)] if reason else []

    def _review(self, *, before_spelling: bool = False) -> Output:
        self._asked = next(self._serials)
        return self._events_port, Review(self._asked, before_spelling)

    def _forget(self, seconds: float) -> None:
        self._run_up = deque(kept for kept in self._run_up if kept[0] >= (self._events_segment, seconds))
