"""The learner's state machine: what it does with a trial in each phase, and which model that leaves in use."""

import logging
from collections.abc import Callable
from functools import cached_property
from itertools import takewhile

import msgspec
from msgspec.structs import replace

from p300flow.decoding.language.model import Language, load_language
from p300flow.decoding.language.prior import symbol_prior
from p300flow.decoding.learner.buffer import LetterBuffer
from p300flow.decoding.learner.choosing import WHY_IT_STAYS, Chosen, choose_model, clear_only_to
from p300flow.decoding.learner.letters import Letter
from p300flow.decoding.learner.phases import TRANSITIONS, Cause, LearningPhase, phase_after_replacing
from p300flow.decoding.learner.trials import EndedTrial
from p300flow.decoding.model.estimate import Decoder
from p300flow.decoding.structure import main_voter
from p300flow.decoding.training.electrodes import choose_electrodes
from p300flow.server.errors import InputError
from p300flow.server.graph.graph import Graph
from p300flow.signal.montage import Montage
from p300flow.trials.layout import FLAGS_ONLY
from p300flow.trials.learning_frames import Relabelled, Update
from p300flow.trials.reasons import because
from p300flow.trials.recording import Recording

log = logging.getLogger(__name__)

# An earlier trial is corrected once its cell is as likely as the voter's default asks of a letter.
SURE_TO_CORRECT = 0.97
# A decoder that was found without labels may stop early once it rests on this many letters. Chosen on calibration
# letters (docs/benchmarks.md).
LETTERS_TO_STOP = 4
# A guess: the starting model is tried on this many of the latest letters, when nothing is found in them.
MOST_RETRIED = 3
POOLING = {True: "fits, and is pooled with", False: "does not fit, and is not pooled with"}
# What fitting raises on signal that cannot be fitted.
UNFIT = (ValueError, ArithmeticError, MemoryError)


class Targets(msgspec.Struct):
    """The trials with targets so far."""

    count: int = 0
    # Those since the last try to train.
    n_new: int = 0
    # Serials: the first of the latest calibration, of the new ones, and of those in a row, and whether these go on.
    first: int = 0
    first_new: int = 0
    first_in_a_row: int = 0
    go_on: bool = False
    # Whether the front end gives a target at a trial's start, and not only by the flags of its flashes.
    are_announced: bool = False


class State(msgspec.Struct):
    phase: LearningPhase
    update: Update
    buffer: LetterBuffer
    # The decoder that was given or first calibrated, and the one that has bettered it, if one has.
    start: Decoder | None
    refitted: Decoder | None = None
    targets: Targets = msgspec.field(default_factory=Targets)
    # While there is no decoder: the source's channels, and those of them that are kept.
    montages: tuple[Montage, Montage] | None = None
    n_learnt: int = 0
    # After `control new-person`: the decoder that was withdrawn, whose channels and delay are the machine's.
    withdrawn: Decoder | None = None
    # The file that this run has made for what it learns as it goes, and may therefore replace.
    own_file: str | None = None
    # The revision with which `control` last replaced the model, and its `ModelNotes.given`.
    revision: int = 0
    given: int = 0

    @property
    def current(self) -> Decoder | None:
        return self.refitted or self.start

    @property
    def is_untrained(self) -> bool:
        """Whether the run has never had a model, so that its channels are still to be chosen."""
        return not (self.current or self.withdrawn)


def first_update(phase: LearningPhase, *, has_model: bool) -> Update:
    calibrating = phase is LearningPhase.CALIBRATING
    withheld = None if has_model else because("no_model" if calibrating else "not_learnt")
    return Update(calibrating=calibrating, withheld=withheld)


class Learning:
    """learns: whether letters without targets are learnt from. letters: the length of the first calibration.

    fit_first: fits a first decoder to all that has been recorded.
    """

    def __init__(
        self,
        graph: Graph,
        phase: LearningPhase,
        start: Decoder | None,
        learns: bool,
        letters: int | None,
        fit_first: Callable[[], Decoder],
    ) -> None:
        self._graph, self._learns, self._letters, self._fit_first = graph, learns, letters, fit_first
        self._uses_targets, self._began_without = phase is not LearningPhase.SEARCHING, start is None
        self._first_phase = phase
        self.state = State(phase, first_update(phase, has_model=bool(start)), LetterBuffer.of(graph, start), start)

    def replace_model(self, start: Decoder | None) -> None:
        """Start again from the model that `control` has given, or from none for a new person."""
        old = self.state
        phase = phase_after_replacing(self._first_phase, has_model=bool(start), learns=self._learns)
        update = replace(first_update(phase, has_model=bool(start)), serial=old.update.serial, model=old.update.model)
        update = replace(update, montage=old.update.montage)
        self.state = State(
            phase, update, LetterBuffer.of(self._graph, start), start, withdrawn=old.current or old.withdrawn
        )
        if start:
            self._put_in_use(start)

    def take_trial(self, trial: EndedTrial) -> None:
        state, targets = self.state, self.state.targets
        if has_target := self._uses_targets and trial.target is not None:
            targets.count, targets.n_new = targets.count + 1, targets.n_new + 1
            targets.first_in_a_row = targets.first_in_a_row if targets.go_on else trial.start.serial or 0
            targets.first_new = targets.first_new if targets.n_new > 1 else trial.start.serial or 0
            targets.are_announced = trial.start.target is not None
        targets.go_on = has_target or state.phase is LearningPhase.CALIBRATING
        self._move("a trial has a target" if has_target else "a trial has no target")
        if state.phase is not LearningPhase.CALIBRATING:
            self._keep(trial)
        elif has_target:
            log.info("calibration letter %d%s", targets.count, f" of {self._letters}" if self._letters else "")
            self._keep(trial)
            if self._letters and targets.count >= self._letters:
                self.end_calibration()
        elif targets.count > 1:
            self.end_calibration()

    def before_spelling(self) -> None:
        """A trial that starts with no target is waiting."""
        targets = self.state.targets
        if self.state.phase is LearningPhase.CALIBRATING and targets.are_announced and targets.count > 1:
            self.end_calibration()

    def end_calibration(self) -> None:
        state, targets, is_first = self.state, self.state.targets, self.state.is_untrained
        if not self._uses_targets or not (targets.n_new or (is_first and not targets.count)):
            return
        log.info("training on %d letters", targets.count if is_first else targets.n_new)
        # A single letter is no calibration by itself, and is added to the one before.
        targets.first, targets.n_new = targets.first_new if targets.n_new > 1 and state.current else targets.first, 0
        targets.first = max(targets.first, targets.first_in_a_row)
        try:
            if is_first:
                self._train_first()
            elif state.current is None:
                self._train_again()
                if state.refitted is None:
                    raise InputError("no response was found in the new person's letters")
                state.start, state.refitted, is_first = state.refitted, None, True
            self._move("the calibration ends")
            if self._learns:
                self._move("the run has --learn")
            if not is_first:
                self._train_again()
        except UNFIT as error:
            if state.current is None:
                state.update = replace(state.update, withheld=because("training_failed", error))
            raise InputError(str(error)) from error
        finally:
            if state.current:
                state.update = replace(state.update, calibrating=False, verdict=state.current.estimate.report())

    def _move(self, cause: Cause) -> None:
        self.state.phase = TRANSITIONS.get((self.state.phase, cause), self.state.phase)

    def _keep(self, trial: EndedTrial) -> None:
        state, letter = self.state, trial.letter
        # Target flags light the same cell in each trial, so without labels they would give the answer away.
        if not letter or state.phase is LearningPhase.FIXED or (self._learns and letter.start.layout == FLAGS_ONLY):
            return
        letter.is_known = state.phase is LearningPhase.CALIBRATING
        # A letter that the language helped to decide is short. Without that help, only the luckiest would be sure.
        if letter.start.text is not None and self._language:
            letter.expected = symbol_prior(self._language, letter.start.text, letter.start.layout, letter.start.words)
        try:
            if state.is_untrained:
                self._choose_channels(letter, trial.raw)
            state.buffer.add(self._graph, letter)
            if state.phase is not LearningPhase.RECALIBRATING:
                self._label()
        except UNFIT as error:
            log.log(logging.DEBUG if letter.is_known else logging.WARNING, "a letter was not learnt from: %s", error)

    def _label(self) -> None:
        state, sure_before = self.state, _labels(self.state.buffer)
        state.buffer.label(self._graph)
        if state.phase is LearningPhase.CALIBRATING:
            self._advise(state.buffer.letters_wanted if len(state.buffer.letters) > 1 else None)
            return
        if state.phase is LearningPhase.ADAPTING:
            self._start_again_if_stale()
        if _labels(state.buffer) != sure_before:
            self._refit()
        # Labels from which no model could be made are no ground for a correction.
        state.update = replace(state.update, relabelled=_relabelled(state.buffer) if state.current else [])

    def _start_again_if_stale(self) -> None:
        """What has been learnt outweighs any one letter, so it would hide a return to the calibration's response."""
        state = self.state
        unsure = list(takewhile(lambda letter: not letter.is_sure, state.buffer.letters[::-1]))[:MOST_RETRIED][::-1]
        if not (unsure and state.start and state.refitted):
            return
        if clear := clear_only_to(self._graph, unsure, state.start, state.refitted):
            state.buffer = replace(LetterBuffer.of(self._graph, state.start), letters=clear)
            state.buffer.label(self._graph)

    @cached_property
    def _language(self) -> Language | None:
        name = getattr(self._graph.nodes[main_voter(self._graph)], "language", None)
        return load_language(name) if name else None

    def _choose_channels(self, letter: Letter, raw: Recording | None) -> None:
        """With no model the epocher cuts all of the source's channels, and those that are no EEG are left out here."""
        if raw is None:
            raise InputError("its signal is broken")
        state, given = self.state, Montage(raw.channels, raw.rate, raw.unit)
        found = choose_electrodes(self._graph, [raw], None, keeps_flat=True).montage
        if not state.montages or given != state.montages[0] or set(found.channels) > set(state.montages[1].channels):
            state.montages, state.buffer = (given, found), LetterBuffer()
        names, left_out = letter.stream.channels, set(given.channels) - set(state.montages[1].channels)
        letter.epochs = letter.epochs[:, :, [name not in left_out for name in names]]
        letter.stream = replace(letter.stream, channels=tuple(name for name in names if name not in left_out))

    def _advise(self, wanted: int | None) -> None:
        state, before = self.state, self.state.update.letters_wanted
        if before is not None and state.targets.count > before:
            return
        if wanted and state.targets.count >= wanted:
            log.info("the calibration can stop: more letters would gain little")
        state.update = replace(state.update, letters_wanted=wanted)

    def _train_first(self) -> None:
        state = self.state
        if not state.targets.count:
            raise InputError("no trial has had a target")
        state.start = self._fit_first()
        state.buffer = LetterBuffer.of(self._graph, state.start)
        self._put_in_use(state.start)

    def _train_again(self) -> None:
        """The latest calibration's letters become known, and all others are merged into the earlier response."""
        buffer, first = self.state.buffer, self.state.targets.first
        for letter in buffer.letters:
            letter.is_known = letter.start.target is not None and (letter.start.serial or 0) >= first
        buffer.merge_into_prior(self._graph, [letter for letter in buffer.letters if not letter.is_known])
        had_earlier = buffer.earlier is not None
        if len(buffer.letters) < 2:
            raise InputError("the calibration has fewer than two usable letters, so the model stays as it is")
        buffer.label(self._graph)
        if (chosen := self._refit()) != "refitted":
            log.warning("%s", WHY_IT_STAYS[chosen is not None])
        elif had_earlier:
            log.info("the new calibration %s the earlier letters", POOLING[buffer.prior is not None])
        if chosen is None:
            buffer.letters = []

    def _refit(self) -> Chosen | None:
        state, sure = self.state, self.state.buffer.sure()
        if not sure:
            return None
        base = state.current or state.withdrawn
        montage = base.montage if base else state.montages and state.montages[1]
        assert isinstance(montage, Montage)
        new = state.buffer.refit(self._graph, montage, state.start, base)
        if new and state.buffer.prior and not new.estimate.self_labelled:
            new = self._pooled_or_alone(new, montage, base)
        # Its own letters flatter the current model, so a refit on those and more stands in its place.
        is_superseded = new and new.estimate.response_found and any(letter.is_learnt for letter in sure)
        chosen = choose_model(self._graph, sure, None if is_superseded else state.refitted, state.start, new)
        if new and chosen == "refitted":
            for letter in sure:
                state.n_learnt, letter.is_learnt = state.n_learnt + (not letter.is_learnt), True
            self._put_in_use(new)
            state.refitted = new
            self._move("a refitted model wins")
        elif state.start and state.refitted and chosen == "start":
            log.info("going back to the starting model, which does better on the latest letters")
            self._put_in_use(state.start)
            state.refitted = None
            self._move("the starting model wins")
        return chosen

    def _pooled_or_alone(self, pooled: Decoder, montage: Montage, base: Decoder | None) -> Decoder:
        """A new calibration is pooled with what was known before only if that helps on its own held-out letters."""
        buffer = self.state.buffer
        alone = replace(buffer, prior=None).refit(self._graph, montage, self.state.start, base)
        if alone and (alone.estimate.auc or 0) > (pooled.estimate.auc or 0):
            buffer.earlier = buffer.prior = None
            return alone
        return pooled

    def _put_in_use(self, decoder: Decoder) -> None:
        update = self.state.update
        is_proven = not decoder.estimate.self_labelled or decoder.estimate.letters >= LETTERS_TO_STOP
        self.state.update = replace(
            update,
            model=update.model + 1,
            fitted=decoder.fitted,
            montage=update.montage or (decoder.montage if self._began_without else None),
            withheld=None,
            may_stop=is_proven or (update.may_stop and not update.withheld),
            verdict=decoder.estimate.report(),
        )


def _labels(buffer: LetterBuffer) -> list[tuple[int | None, int]]:
    return [(letter.start.serial, letter.cell) for letter in buffer.sure()]


def _relabelled(buffer: LetterBuffer) -> list[Relabelled]:
    return [
        Relabelled(letter.start.serial, letter.cell, letter.probability, letter.odds)
        for letter in buffer.letters
        if letter.start.serial is not None and letter.probability >= SURE_TO_CORRECT and not letter.is_known
    ]
