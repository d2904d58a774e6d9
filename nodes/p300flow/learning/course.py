"""What is learnt in the course of one run, and when: from a calibration, from spelled letters, or from both."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from itertools import takewhile

import msgspec
from msgspec.structs import replace

from p300flow.algorithms.arrays import Array
from p300flow.core.errors import InputError
from p300flow.core.frames import Fitted, Relabelled, TrialStart, Update
from p300flow.core.layout import FLAGS_ONLY
from p300flow.core.montage import Montage
from p300flow.core.reasons import because
from p300flow.core.recording import Recording
from p300flow.graph.graph import Graph
from p300flow.graph.graph_file import load_graph
from p300flow.graph.model import Estimate, Model
from p300flow.language.model import Language, load_language
from p300flow.language.prior import symbol_prior
from p300flow.learning.choosing import Chosen, choose_model, clear_only_to, why_the_model_stays
from p300flow.learning.electrodes import choose_electrodes
from p300flow.learning.letters import Letter, cut_letters
from p300flow.learning.memory import Memory
from p300flow.learning.refitting import Refitting
from p300flow.learning.trials import Trial

log = logging.getLogger(__name__)

# An earlier trial is corrected once its cell is this likely.
SURE_TO_CORRECT = 0.97
# A decoder that was found without labels may stop early once it rests on this many letters.
LETTERS_TO_STOP = 4
# The starting model is tried on this many of the latest letters, when nothing is found in them.
MOST_RETRIED = 3
# What fitting raises on signal that cannot be fitted.
UNFIT = (ValueError, ArithmeticError, MemoryError)


class Decoder(msgspec.Struct):
    """A model without its graph, and with its arrays under the names of the graph that is running."""

    fitted: dict[str, Fitted]
    montage: Montage
    estimate: Estimate


class State(msgspec.Struct):
    update: Update
    # The decoder that was given or calibrated, which a refit must better, and the one in use.
    start: Decoder | None
    current: Decoder | None
    # The channels that letters are cut with while there is no decoder.
    montage: Montage | None = None
    memory: Memory = msgspec.field(default_factory=Memory)
    # The letters of the latest calibration, those at the last try to train, and whether it is over and spelled after.
    n_labelled: int = 0
    n_tried: int = 0
    announces_targets: bool = False
    has_spelled: bool = False
    # The serials of the letters that the last training had.
    trained_on: list[int | None] = []
    # The letters that have gone into a refit, and the serial of the latest.
    n_learnt: int = 0
    learnt_until: int = 0
    is_on_start: bool = True


def first_update(*, has_model: bool, learns: bool, letters: int | None) -> Update:
    calibrating = letters is not None or not (has_model or learns)
    withheld = None if has_model else because("no_model" if calibrating else "not_learnt")
    return Update(calibrating=calibrating, withheld=withheld)


class Course:
    """learns: whether letters without targets are learnt from. letters: the length of the first calibration.

    fit_first: fits a first model to all that has been recorded.
    """

    def __init__(
        self, graph: Graph, start: Decoder | None, learns: bool, letters: int | None, fit_first: Callable[[], Model]
    ) -> None:
        self._graph, self._learns, self._letters, self._fit_first = graph, learns, letters, fit_first
        update = first_update(has_model=start is not None, learns=learns, letters=letters)
        self._uses_targets = start is not None or update.calibrating
        self.state = State(update, None, start)
        self._begin_from(start)

    def take_trial(self, trial: Trial, recording: Recording | None) -> None:
        state = self.state
        has_target = self._uses_targets and trial.target is not None
        if has_target:
            state.n_labelled += 1
            state.announces_targets = trial.start.target is not None
        state.has_spelled |= not has_target
        is_calibration = has_target and state.update.calibrating
        if is_calibration:
            log.info("calibration letter %d%s", state.n_labelled, f" of {self._letters}" if self._letters else "")
        if recording and (has_target or (self._learns and not state.update.calibrating)):
            self._keep(recording, is_known=is_calibration)
        if state.update.calibrating:
            is_long_enough = has_target and self._letters is not None and state.n_labelled >= self._letters
            if is_long_enough or (not has_target and state.n_labelled > max(state.n_tried, 1)):
                self.end_calibration()

    def before_spelling(self) -> None:
        state = self.state
        if state.update.calibrating and state.announces_targets and state.n_labelled > max(state.n_tried, 1):
            self.end_calibration()

    def end_calibration(self) -> None:
        state = self.state
        is_first = state.current is None
        if not self._uses_targets or not (state.n_labelled > state.n_tried or (is_first and not state.n_labelled)):
            return
        log.info("training on %d letters", state.n_labelled - state.n_tried * (not is_first))
        state.n_tried = state.n_labelled
        try:
            self._train_first() if is_first else self._train_again()
        except UNFIT as error:
            if is_first:
                state.update = replace(state.update, withheld=because("training_failed", error))
            raise InputError(str(error)) from error
        finally:
            if state.current:
                state.update = replace(state.update, calibrating=False, verdict=state.current.estimate.report())

    def _refitting(self) -> Refitting:
        # A first calibration is fitted from its recording. Its letters only show how long it should be.
        is_first = self.state.current is None and self.state.update.calibrating
        return Refitting(load_graph("default") if is_first else self._graph)

    def _begin_from(self, start: Decoder | None) -> None:
        self.state.start, self.state.memory, self.state.is_on_start = start, Memory(), True
        with suppress(InputError):  # A graph that cannot be refitted can still be calibrated once.
            if start:
                self.state.memory = Memory.of_model(self._refitting(), start.fitted, start.estimate)

    def _keep(self, recording: Recording, *, is_known: bool) -> None:
        state = self.state
        try:
            refitting = self._refitting()
            if (letter := self._cut(recording, refitting)) is None:
                return
            letter.is_known, letter.expected = is_known, self._expected(letter.start)
            state.memory.add(letter, refitting)
            if is_known or self._learns:
                sure_before = _labels(state.memory)
                state.memory.label(refitting)
                if is_known:
                    self._advise(state.memory.letters_wanted if len(state.memory.letters) > 1 else None)
                else:
                    self._start_again_if_stale(refitting)
                    if _labels(state.memory) != sure_before:
                        self._refit(refitting)
                # Labels from which no model could be made are no ground for a correction.
                state.update = replace(state.update, relabelled=_relabelled(state.memory) if state.current else [])
        except UNFIT as error:
            log.log(logging.DEBUG if is_known else logging.WARNING, "a letter could not be learnt from: %s", error)

    def _start_again_if_stale(self, refitting: Refitting) -> None:
        """What has been learnt outweighs any one letter, so it would hide a return to the calibration's response."""
        state = self.state
        unsure = list(takewhile(lambda letter: not letter.is_sure, state.memory.letters[::-1]))[:MOST_RETRIED][::-1]
        if state.is_on_start or not (unsure and state.start and state.current):
            return
        if clear := clear_only_to(refitting, unsure, state.start.fitted, state.current.fitted):
            state.memory = Memory.of_model(refitting, state.start.fitted, state.start.estimate)
            state.memory.letters = clear
            state.memory.label(refitting)

    def _expected(self, start: TrialStart) -> Array | None:
        """A letter that the language helped to decide is short. Without that help, only the luckiest would be sure."""
        if start.text is None or self._language is None:
            return None
        return symbol_prior(self._language, start.text, start.layout, start.words)

    @cached_property
    def _language(self) -> Language | None:
        name = getattr(self._graph.nodes[self._graph.voter()], "language", None)
        return load_language(name) if name else None

    def _cut(self, recording: Recording, refitting: Refitting) -> Letter | None:
        state = self.state
        if state.current:
            fitted, montage = refitting.for_cutting(state.current.fitted), state.current.montage
        else:
            blind = recording.with_targets([None])
            found = choose_electrodes(refitting.graph, [blind], None, keeps_flat=True).montage
            if state.montage is None or set(found.channels) > set(state.montage.channels):
                state.montage, state.memory = found, Memory()
            fitted, montage = {}, state.montage
        letter = next(iter(cut_letters(refitting.graph, fitted, montage, recording, refitting.first)), None)
        # Target flags light the same cell in each trial, so without labels they would give the answer away.
        return None if letter and letter.start.layout == FLAGS_ONLY and self._learns else letter

    def _advise(self, wanted: int | None) -> None:
        state = self.state
        before = state.update.letters_wanted
        if before is not None and state.n_labelled > before:
            return
        if wanted and state.n_labelled >= wanted:
            log.info("the calibration can stop: more letters would gain little")
        state.update = replace(state.update, letters_wanted=wanted)

    def _train_first(self) -> None:
        if not self.state.n_labelled:
            raise InputError("no trial has had a target")
        model = self._fit_first()
        decoder = Decoder(model.fitted_for(self._graph), model.montage, model.estimate)
        self._put_in_use(decoder)
        self._begin_from(decoder)
        self.state.has_spelled = False

    def _train_again(self) -> None:
        """The letters with targets since the last training become known. Iterative training adds to those before."""
        state, memory, refitting = self.state, self.state.memory, self._refitting()
        first = len(memory.letters)
        while first and memory.letters[first - 1].start.target is not None:
            first -= 1
            if state.has_spelled and memory.letters[first].start.serial in state.trained_on:
                first += 1
                break
        for letter in memory.letters[first:]:
            letter.is_known = True
        memory.sum_up(memory.letters[:first], refitting)
        state.trained_on, state.has_spelled = [letter.start.serial for letter in memory.letters], False
        if len(memory.letters) < 2:
            raise InputError("the calibration has fewer than two usable letters, so the model stays as it is")
        memory.label(refitting)
        if (chosen := self._refit(refitting)) != "refitted":
            log.warning("%s", why_the_model_stays(chosen))
        if chosen is None:
            memory.drop(memory.letters)

    def _refit(self, refitting: Refitting) -> Chosen | None:
        state, start, sure = self.state, self.state.start, self.state.memory.sure()
        if not sure:
            return None
        learnt = state.memory.refit(refitting, start.fitted if start else None)
        serials = [letter.start.serial or 0 for letter in sure]
        # Its own letters flatter the current model, so a refit on those and more stands in its place.
        is_superseded = learnt and learnt.estimate.response_found and min(serials) <= state.learnt_until
        rivals: dict[Chosen, Decoder | None] = {
            "current": None if state.is_on_start or is_superseded else state.current,
            "start": start,
        }
        earlier = {name: decoder.fitted for name, decoder in rivals.items() if decoder}
        chosen = choose_model(refitting, sure, earlier, learnt.estimate if learnt else None)
        if learnt and chosen == "refitted":
            montage = state.current.montage if state.current else state.montage
            assert montage is not None
            state.n_learnt += sum(serial > state.learnt_until for serial in serials)
            state.learnt_until, state.is_on_start = max(serials), False
            self._put_in_use(Decoder(learnt.fitted, montage, learnt.estimate))
        elif start and chosen == "start" and not state.is_on_start:
            log.info("going back to the starting model, which does better on the latest letters")
            state.is_on_start = True
            self._put_in_use(start)
        return chosen

    def _put_in_use(self, decoder: Decoder) -> None:
        state, update = self.state, self.state.update
        is_proven = not decoder.estimate.self_labelled or decoder.estimate.letters >= LETTERS_TO_STOP
        state.update = replace(
            update,
            model=update.model + 1,
            fitted=decoder.fitted,
            montage=decoder.montage if update.withheld or update.montage else None,
            withheld=None,
            may_stop=is_proven or (state.current is not None and update.may_stop),
            verdict=decoder.estimate.report(),
        )
        state.current = decoder


def _labels(memory: Memory) -> list[tuple[int | None, int]]:
    return [(letter.start.serial, letter.cell) for letter in memory.sure()]


def _relabelled(memory: Memory) -> list[Relabelled]:
    return [
        Relabelled(letter.start.serial, letter.cell, letter.probability, letter.odds)
        for letter in memory.letters
        if letter.start.serial is not None and letter.probability >= SURE_TO_CORRECT and not letter.is_known
    ]
