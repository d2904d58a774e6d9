import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec.structs import replace

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.chance import RESPONSE_Z
from p300flow.algorithms.evidence import ScoreModel, fit_score_model
from p300flow.algorithms.flash_planning import planned_flashes
from p300flow.decoding.language.model import check_readable, neural_model
from p300flow.decoding.language.own_words import read_own_words
from p300flow.decoding.model.notes import ModelNotes
from p300flow.decoding.trainable import Examples, Trainable
from p300flow.decoding.voter.conditions import Conditions
from p300flow.decoding.voter.corrections import Corrector
from p300flow.decoding.voter.decision import STRONGEST_CHANCE, Outcome, Rule, Selection, decide, posterior
from p300flow.decoding.voter.likelihood import TrialLikelihood, lit_and_beside
from p300flow.decoding.voter.pace import Pace
from p300flow.decoding.voter.reporting import note_delay, note_language, note_undecided
from p300flow.decoding.voter.writing import Expected, Message, Writing
from p300flow.server.errors import InputError
from p300flow.server.files import check_destination
from p300flow.server.findings import note
from p300flow.server.frames import Description, End, Fitted, Frame, Gap, Revision
from p300flow.server.node import Natural
from p300flow.trials.frames import Belief, Completions, Decision, Plan, Progress, Prompt, Score, TrialEnd, TrialStart
from p300flow.trials.learning_frames import Update, Withheld
from p300flow.trials.reasons import Reason, because

log = logging.getLogger(__name__)

# The probability that a cell needs when the flashes have run out, for each value of `abstain` that can give none:
# likelier than not, and a guess at nearly sure.
LEAST_PROBABILITY = {"idle": 0.5, "strict": 0.9}
# Straight after a selection the person is likely to go on, so `chance` is this many times larger: without a language
# and with one, where a letter takes so few flashes that the test would be most of them. They were chosen so that
# the Akimpech people's calibration letters cost under a tenth more time.
UNDER_WAY, UNDER_WAY_IN_WORDS, MOST_CHANCE = 2, 5, 0.5
# A guess: a longer pause after a selection is silence.
SILENCE_SECONDS = 30.0
# A recording waits for a neural model, which may first have to be downloaded.
NEURAL_PATIENCE = 3600.0
# Far more trials than can begin between two checkpoints.
MOST_PRIORS = 16


class OpenTrial(msgspec.Struct):
    start: TrialStart
    likelihood: TrialLikelihood
    prior: Array
    rule: Rule
    is_prior_late: bool
    # The planned flashes that have no score yet.
    planned: list[tuple[int, ...]] = []


class Voter(Trainable):
    """Ends each trial in one decision: a symbol, or none with a reason.

    method: `bayes` keeps a probability for each symbol. `sum` and `mean` go by its scores, as the papers do.
        `votes` counts its scores above 0 and gives a tie to the first, as OpenViBE does.
    confidence: stop at this probability, if the front end can be stopped. With null it never stops early.
        `fastest` weighs more flashes against the cost of a mistake, for the most right characters a minute.
    abstain: `idle` gives a letter only if the trial's own EEG shows that the person attended. `strict` also needs
        the cell to be 90% likely, and asks as much in mid-word as after silence. `never` always gives one.
    chance: the most that may select a cell, of the trials in which the person attends to nothing. Straight after a
        selection it is twice as much, or five times with a language.
    language: `english`, or a text file in any language, by which to expect some letters and words more than others.
        `english-basic` looks at the current word only, as `english` does without the extra of that name. `neural` adds
        a neural model to `english`, and `neural:MODEL` one of your choice, by its name at Hugging Face or its folder.
    repetitions: decide on exactly this many, with no early stop, abstention or language.
    completions: how many of the likeliest words each decision offers, if there is a language.
    words: a text file in which to keep what the person writes, so that their own words and names are expected.
        A model file never holds it.
    """

    inputs = {"in": "scores"}
    outputs = {"out": "decisions"}
    needs_model = False
    local_parameters = never_stored = ("words",)
    changeable = ("method", "confidence", "abstain", "language", "repetitions", "completions", "chance")
    tried_out = ("language", "repetitions", "completions")
    array_shapes = {
        "mean": "",
        "baseline": "",
        "effects": "4",
        "noise": "",
        "overlaps": "3",
        "interval": "",
        "power?": "",
        "response_z?": "",
    }

    method: Literal["bayes", "sum", "mean", "votes"] = "bayes"
    confidence: Annotated[float, msgspec.Meta(gt=0, lt=1)] | Literal["fastest"] | None = 0.97
    abstain: Literal["never", "idle", "strict"] = "idle"
    language: str | None = None
    repetitions: Natural | None = None
    completions: Annotated[int, msgspec.Meta(ge=0, le=100)] = 3
    words: str | None = None
    chance: Annotated[float, msgspec.Meta(ge=1e-9, le=MOST_CHANCE)] = 0.03

    def __post_init__(self) -> None:
        if self.language and self.method != "bayes":
            raise InputError("a language needs the method 'bayes'")
        if self.words and not self.language:
            raise InputError("the person's own words need a language to go with")
        # None between trials, and once the open one is decided.
        self._trial: OpenTrial | None = None
        self._is_in_trial = False
        self._n_decided = 0
        self._can_stop = self._is_unlike_live = self._has_told_of_live = False
        self._person = self._model_given = 0
        self._forget_the_person()
        # The learner's last word, and why the open trial gets no letter.
        self._update: Update | None = None
        self._withheld: Reason | None = None
        # What the writing was made from, and itself, which is no plain data and so is made again after a restart.
        self._made: tuple[object, Writing] | None = None
        self._is_live = False
        self._checked_language: str | None = None

    def see_run(self, *, is_live: bool) -> None:
        self._is_live = is_live
        if not is_live and neural_model(self.language or ""):
            vars(self)["patience"] = NEURAL_PATIENCE

    def check_before_open(self) -> None:
        if self.language and not self.repetitions:
            check_readable(self.language)
            if self.words:
                read_own_words(Path(self.words))
                check_destination(Path(self.words))

    def open(self) -> None:
        self.check_before_open()
        self._checked_language = self.language
        self._note_model()
        self._made_writing()
        if self.language and self.repetitions:
            log.warning("the language is not used, since the number of repetitions is fixed")

    def close(self) -> None:
        if self._made:
            self._made[1].close()
        self._made = None

    def see_settings(self) -> None:
        # Even one that a fixed number of repetitions leaves unused, so that it is refused when it is asked for.
        if self.language and self.language != self._checked_language:
            check_readable(self.language)
        self._made_writing()
        self._checked_language = self.language

    def see_revision(self, revision: Revision) -> None:
        notes = ModelNotes.of(revision)
        if notes.person != self._person:
            self._forget_the_person()
        if notes.given != self._model_given:
            # Another model has another delay and noise to go by.
            self._conditions = Conditions()
        self._person, self._model_given = notes.person, notes.given
        self._note_model()
        self._made_writing()

    def _forget_the_person(self) -> None:
        self._message, self._conditions, self._pace, self._corrector = Message(), Conditions(), Pace(), Corrector()
        self._n_undecided = self._n_calibration = self._n_delayed = 0
        # The onset of the last decision, if that selected a cell which can be taken back.
        self._selected_at: float | None = None

    @property
    def _writing(self) -> Writing | None:
        return self._made_writing()

    def _made_writing(self) -> Writing | None:
        """It is made anew, which takes a while, if the language or the person has changed."""
        if not self.language or self.repetitions:
            self.close()
            return None
        # The file of words is the first person's.
        words = Path(self.words) if self.words and not self._person else None
        if self._made is None or self._made[0] != (self.language, self.completions, words):
            # The old one is kept until the new one is there, since its file may be gone.
            writing = Writing(self.language, self.completions, words, is_live=self._is_live)
            self.close()
            self._made = (self.language, self.completions, words), writing
        return self._made[1]

    def fit(self, examples: Examples) -> Fitted:
        """The examples are scores of letters that the scorers were not fitted on."""
        is_beside = [
            lit_and_beside(tuple(cells), len(layout.symbols), layout.columns)[1][target]
            for cells, (layout, _, target) in zip(examples.cells, examples.labels, strict=True)
        ]
        labels = (examples.is_target, np.array(is_beside), np.concatenate(examples.choices()))
        model = fit_score_model(examples.values, examples.onsets / examples.rate, *labels, examples.delayed)
        return model._replace(response_z=np.array(examples.response_z()))._asdict()

    def process(self, frame: Frame, port: str) -> Iterator[Frame]:
        if isinstance(frame, Score) and self._trial and not self._withheld:
            yield from self._count(self._trial, frame)
        elif isinstance(frame, TrialStart):
            yield from self._give_up("the trial never ended", frame.onset)
            yield from self._begin(frame)
        elif isinstance(frame, Prompt):
            yield Completions(frame.text, self._suggest(frame.text))
        elif isinstance(frame, TrialEnd):
            if not self._is_in_trial:
                yield self._decision(because("broken_off", "the trial's start was lost"), frame.onset)
            elif self._trial:
                outcome = frame.reason() or self._withheld or self._at_the_end(self._trial)
                if frame.stream_fault and isinstance(outcome, Reason) and outcome.kind == "not_attending":
                    outcome = because("faulty_stream", frame.stream_fault)
                yield self._decision(outcome, frame.onset)
            self._is_in_trial = False
        elif isinstance(frame, Withheld):
            self._withheld = Reason(frame.kind, frame.reason)
        elif isinstance(frame, Update):
            self._update, self._corrector.relabelled = frame, frame.relabelled
        elif isinstance(frame, Gap):
            # The gap may hide this trial's end and the next one's start, and so mix two letters.
            yield from self._give_up(frame.reason)
        elif isinstance(frame, Description | End):
            yield from self._give_up("the signal ended in mid-trial")
            # Onsets count from 0 again, so they do not say how long the break was.
            self._is_in_trial, self._selected_at, self._pace.decided = False, None, None
            if self._writing:
                self._writing.finish(self._message)
            self._can_stop = isinstance(frame, Description) and frame.can_stop
            self._is_unlike_live = isinstance(frame, Description) and frame.could_not_stop
        yield frame

    def _may_abstain(self) -> bool:
        return self.abstain != "never" and not self.repetitions

    def _model(self) -> ScoreModel | None:
        if self.method != "bayes" or not self.fitted:
            return None
        model = ScoreModel(**{key: array for key, array in self.fitted.items() if key in ScoreModel._fields})
        return model if self._may_abstain() else model.taken_as_known()

    def _note_model(self) -> None:
        z = self.fitted.get("response_z")
        self.facts["response_found"] = None if z is None else bool(z >= RESPONSE_Z)

    def _chance(self) -> float:
        """After silence."""
        model = self._model()
        return min(self.chance, STRONGEST_CHANCE) if model and not model.response_found else self.chance

    def _begin(self, start: TrialStart) -> Iterator[Plan]:
        self._pace.start(start.onset)
        likelihood = TrialLikelihood.empty(start.layout, may_idle=self._may_abstain(), singly=start.singly)
        expected = self._expect(start)
        self._trial = OpenTrial(start, likelihood, expected.prior, self._rule(start), expected.is_late)
        self._is_in_trial, self._withheld = True, None
        return self._plan(self._trial, self._trial.prior)

    def _rule(self, start: TrialStart) -> Rule:
        if (model := self._model()) is None:
            if self.method == "bayes" and self._may_abstain():
                return Rule(None)
            # With no score model there are no probabilities to go by.
            return Rule("sum" if self.method == "bayes" else self.method)
        confidence = self._pace.confidence() if self.confidence == "fastest" else self.confidence
        if self.repetitions or (self._update and not self._update.may_stop):
            confidence = None
        if not self._may_abstain():
            return Rule("bayes", confidence)
        is_under_way = self._selected_at is not None and start.onset < self._selected_at + SILENCE_SECONDS
        chance = self.chance
        if is_under_way and self.abstain == "idle":
            chance = min(chance * (UNDER_WAY_IN_WORDS if self._writing else UNDER_WAY), MOST_CHANCE)
        irreversible = tuple(cell for cell in start.irreversible if cell < len(start.layout.symbols))
        return Rule("bayes", confidence, LEAST_PROBABILITY[self.abstain], chance, irreversible, model.response_found)

    def _expect(self, start: TrialStart) -> Expected:
        """What did we expect?"""
        if self._writing is None:
            return Expected(np.full(len(start.layout.symbols), 1 / len(start.layout.symbols)))
        self._writing.take_text(self._message, start.text)
        expected = self._writing.prior(self._message, start)
        if self._is_live and self._writing.neural:
            expected = self._as_before_a_restart(f"{self._n_decided} at {start.onset}", expected)
        if expected.is_late:
            self.counts["trials that began before the language model had answered"] += 1
        return expected

    def _as_before_a_restart(self, trial: str, expected: Expected) -> Expected:
        """Whether a neural model answers in time is chance, and a restarted voter must still decide as it did."""
        used: dict[str, Expected] = self.recall("priors") or {}
        if trial not in used:
            used = dict([*used.items(), (trial, expected)][-MOST_PRIORS:])
            self.remember("priors", used)
        return used[trial]

    def _suggest(self, text: str) -> list[str]:
        if self._writing is None:
            return []
        self._writing.take_text(self._message, text)
        return self._writing.completions(self._message)[0]

    def _plan(self, trial: OpenTrial, probabilities: Array) -> Iterator[Plan]:
        start, likelihood = trial.start, trial.likelihood
        if start.plan and (model := self._model()):
            first, separation = likelihood.n_scored + likelihood.problems.total(), float(model.effects[0] / model.noise)
            random = np.random.default_rng([self._n_decided, first])
            trial.planned = planned_flashes(
                probabilities, start.layout.columns, trial.planned, start.plan, separation, random, singly=start.singly
            )
            yield Plan(start.label, first, list(trial.planned), float(probabilities.sum()) > 0.5)

    def _count(self, trial: OpenTrial, score: Score) -> Iterator[Frame]:
        likelihood, model = trial.likelihood, self._model()
        if max(score.cells, default=0) >= len(trial.prior):
            yield from self._give_up("a flash lies outside the layout", score.onset)
            return
        if self.repetitions and likelihood.repetition_of(score) >= self.repetitions:
            return
        likelihood.add(score, model, self._conditions)
        del trial.planned[:1]
        is_over = self.repetitions is not None and likelihood.complete_repetitions() >= self.repetitions
        if self._can_stop and (
            outcome := decide(likelihood, trial.prior, self._conditions, trial.rule, is_over=is_over)
        ):
            if self._is_unlike_live and not (self.repetitions or self._has_told_of_live):
                self._has_told_of_live = True
                log.info(
                    "stopping early, which this recording's front end could not, so letters may differ from the "
                    "live ones; --set vote.confidence=null gives those"
                )
            yield self._decision(outcome, score.onset)
        if model is not None:
            yield Belief(probabilities := posterior(likelihood, trial.prior))
            if self._trial:
                yield from self._plan(trial, probabilities)
                note(self.findings, "noise", self._conditions.noise_finding())
                if self._writing:
                    self._writing.look_ahead(self._message, trial.start, probabilities)

    def _at_the_end(self, trial: OpenTrial) -> Outcome:
        outcome = decide(trial.likelihood, trial.prior, self._conditions, trial.rule, is_over=True)
        assert outcome is not None
        count = trial.likelihood.complete_repetitions()
        if self.repetitions and isinstance(outcome, Selection) and count < self.repetitions:
            self.counts[what := f"letters decided on fewer than {self.repetitions} repetitions"] += 1
            if self.counts[what] == 1:
                log.warning("%d repetitions are asked for, but a trial has only %d", self.repetitions, count)
        return outcome

    def _give_up(self, sentence: str, onset: float = 0.0) -> Iterator[Decision]:
        if self._trial:
            yield self._decision(because("broken_off", sentence), onset)

    def _decision(self, outcome: Outcome, onset: float) -> Decision:
        trial, self._trial, self._selected_at = self._trial, None, None
        corrections = self._corrector.corrections(self._chance() if self._may_abstain() else None)
        decision = Decision(self._n_decided, None, None, 0, onset=onset, corrections=corrections)
        if isinstance(outcome, Reason):
            progress = self._progress() if outcome.kind == "calibration" else None
            decision = replace(decision, reason=outcome.sentence, kind=outcome.kind, calibration=progress)
        if trial:
            decision = self._close(trial, outcome, decision)
        self._n_delayed = note_delay(self.findings, self._conditions, self._n_delayed)
        reason = outcome if isinstance(outcome, Reason) else None
        self._n_undecided = note_undecided(self.findings, reason, self._n_undecided)
        self._n_decided += 1
        if self._writing:
            was_late = trial is not None and "completions" in trial.start.late
            completions, is_late = self._writing.completions(self._message, was_late=was_late)
            decision = replace(decision, completions=completions)
            decision = replace(decision, late=(*decision.late, "completions")) if is_late and trial else decision
        note_language(self.findings, self._writing.neural if self._writing else None)
        return replace(decision, model=self._update.model if self._update else None)

    def _close(self, trial: OpenTrial, outcome: Outcome, decision: Decision) -> Decision:
        """Take what the trial teaches on to the next, and add its facts to the decision."""
        start = trial.start
        if trial.likelihood.evidence.of_cells is not None:
            self._conditions.learn(trial.likelihood.evidence, trial.prior)
        if isinstance(outcome, Selection):
            cell, probability = outcome
            symbol, delay = start.layout.symbols[cell], self._conditions.delay()
            decision = replace(decision, symbol=symbol, index=cell, probability=probability, delay=delay)
            self._selected_at = None if cell in start.irreversible else decision.onset
            if probability:
                self._pace.decide(decision.onset, float(trial.prior[cell]), probability)
        if self._writing:
            self._writing.correct(self._message, decision.corrections)
            self._writing.choose(self._message, start, decision.trial, decision.index)
        if decision.kind != "calibration":
            self._corrector.note(start, decision.trial, decision.index)
        decision = replace(decision, began=start.onset, late=("prior",) if trial.is_prior_late else ())
        return replace(decision, flashes=trial.likelihood.n_scored, layout=start.layout, label=start.label)

    def _progress(self) -> Progress:
        self._n_calibration += 1
        wanted = self._update.letters_wanted if self._update else None
        return Progress(self._n_calibration, wanted, wanted is not None and self._n_calibration >= wanted)
