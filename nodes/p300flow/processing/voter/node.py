import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import numpy as np
from msgspec.structs import replace

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.evidence import ScoreModel, fit_score_model
from p300flow.core.errors import InputError
from p300flow.core.files import check_destination
from p300flow.core.findings import Finding, note
from p300flow.core.frames import (
    Belief,
    Completions,
    Decision,
    Description,
    End,
    Fitted,
    Frame,
    Gap,
    Plan,
    Progress,
    Prompt,
    Score,
    TrialEnd,
    TrialStart,
    Update,
    Withheld,
)
from p300flow.core.node import Examples, Natural, Trainable
from p300flow.core.reasons import Reason, because
from p300flow.language.model import load_language
from p300flow.processing.voter.ballot import Ballot, lit_and_beside
from p300flow.processing.voter.choice import ABSTENTION, SURE_RESPONSE, Abstention, Choice, choose
from p300flow.processing.voter.conditions import Conditions, delay_finding
from p300flow.processing.voter.corrections import Corrector
from p300flow.processing.voter.pace import Pace
from p300flow.processing.voter.writing import Message, Writing

log = logging.getLogger(__name__)


# Fewer flashes say too little about the noise to stop on.
LEAST_FLASHES = 8
# This many trials in a row without a letter are no accident.
MOST_UNDECIDED = 3


class Voter(Trainable):
    """Ends each trial in one decision: a symbol, or none with a reason.

    method: `bayes` keeps a probability for each symbol. `sum` and `mean` go by its scores, as the papers do.
        `votes` counts its scores above 0 and gives a tie to the first, as OpenViBE does.
    confidence: stop at this probability, if the front end can be stopped. With null it never stops early.
        `fastest` weighs more flashes against the cost of a mistake, for the most right characters a minute.
    abstain: `idle` gives no letter when there is no response, or no clear one in a signal that has changed
        since the calibration. `strict` also does so when in doubt.
    language: `english`, or a text file in any language, by which to expect some letters and words more than others.
        `english-basic` looks at the current word only, as `english` does without the extra of that name.
    repetitions: decide on exactly this many, with no early stop, abstention or language.
    completions: how many of the likeliest words each decision offers, if there is a language.
    words: a text file in which to keep what the person writes, so that their own words and names are expected.
    """

    inputs = {"in": "scores"}
    outputs = {"out": "decisions"}
    needs_model = False
    local_parameters = ("words",)
    array_shapes = {
        "mean": "",
        "baseline": "",
        "effects": "4",
        "noise": "",
        "overlaps": "3",
        "interval": "",
        "power?": "",
    }

    method: Literal["bayes", "sum", "mean", "votes"] = "bayes"
    confidence: Annotated[float, msgspec.Meta(gt=0, lt=1)] | Literal["fastest"] | None = 0.97
    abstain: Literal["never", "idle", "strict"] = "idle"
    language: str | None = None
    repetitions: Natural | None = None
    completions: Annotated[int, msgspec.Meta(ge=0, le=100)] = 3
    words: str | None = None

    def __post_init__(self) -> None:
        if self.language and self.method != "bayes":
            raise InputError("a language needs the method 'bayes'")
        if self.words and not self.language:
            raise InputError("the person's own words need a language to go with")
        self._start: TrialStart | None = None
        # None between trials, and once the open one is decided.
        self._ballot: Ballot | None = None
        self._n_decided = 0
        self._can_stop = self._is_unlike_live = self._has_told_of_live = False
        self._message, self._conditions, self._pace = Message(), Conditions(), Pace()
        self._n_undecided = self._n_calibration = 0
        # The learner's last word, less its arrays, and why the open trial gets no letter.
        self._update: Update | None = None
        self._withheld: Reason | None = None
        self._corrector = Corrector()
        self._writing: Writing | None = None

    def open(self) -> None:
        language, words = self.language and load_language(self.language), Path(self.words) if self.words else None
        if language and self.repetitions:
            log.warning("the language is not used, since the number of repetitions is fixed")
        elif language:
            if words:
                check_destination(words)
            self._writing = Writing(language, self.completions, words)

    def fit(self, examples: Examples) -> Fitted:
        """The examples are scores of letters that the scorers were not fitted on."""
        is_beside = [
            lit_and_beside(tuple(cells), len(start.layout.symbols), start.layout.columns)[1][start.target]
            for cells, start in zip(examples.cells, examples.starts, strict=True)
        ]
        onsets = examples.onsets / examples.rate
        model = fit_score_model(examples.values, onsets, examples.is_target, np.array(is_beside), examples.delayed)
        return model._asdict()

    def process(self, frame: Frame, port: str) -> Iterator[Frame]:
        if isinstance(frame, Score):
            yield from self._count(frame)
        elif isinstance(frame, TrialStart):
            yield from self._give_up("the trial never ended", frame.onset)
            self._start, self._withheld = frame, None
            self._ballot = Ballot.empty(frame.layout, self._prior(frame), self._abstention().idle_prior)
            self._pace.start(frame.onset)
            yield from self._plan()
        elif isinstance(frame, Prompt):
            yield Completions(frame.text, self._suggest(frame.text))
        elif isinstance(frame, TrialEnd):
            if self._start is None:
                yield self._decision(
                    Choice(None, reason=because("broken_off", "the trial's start was lost")), frame.onset
                )
            elif self._ballot:
                problem = frame.reason() or self._withheld
                choice = Choice(None, reason=problem) if problem else self._choose(self._ballot)
                self._note_too_few(self._ballot, choice)
                yield self._decision(choice, frame.onset)
            self._start = None
        elif isinstance(frame, Withheld):
            self._withheld = Reason(frame.kind, frame.reason)
        elif isinstance(frame, Update):
            self._update, self._corrector.relabelled = replace(frame, fitted={}), frame.relabelled
        elif isinstance(frame, Gap):
            # The gap may hide this trial's end and the next one's start, and so mix two letters.
            yield from self._give_up(frame.reason)
        elif isinstance(frame, Description | End):
            yield from self._give_up("the signal ended in mid-trial")
            self._start = None
            if self._writing:
                self._writing.finish(self._message)
            self._can_stop = isinstance(frame, Description) and frame.can_stop
            self._is_unlike_live = isinstance(frame, Description) and frame.could_not_stop
        yield frame

    def _model(self) -> ScoreModel | None:
        if self.method != "bayes" or not self.fitted:
            return None
        return ScoreModel(**{key: array for key, array in self.fitted.items() if key in ScoreModel._fields})

    def _abstention(self) -> Abstention:
        return ABSTENTION["never" if self.repetitions else self.abstain]

    def _prior(self, start: TrialStart) -> Array:
        if self._writing is None:
            return np.full(len(start.layout.symbols), 1 / len(start.layout.symbols))
        self._writing.take_text(self._message, start.text)
        return self._writing.prior(self._message, start)

    def _suggest(self, text: str) -> list[str]:
        if self._writing is None:
            return []
        self._writing.take_text(self._message, text)
        return self._writing.completions(self._message)

    def _plan(self) -> Iterator[Plan]:
        if self._start and self._start.plan and self._ballot and (model := self._model()):
            yield Plan(self._start.label, *self._ballot.plan(self._start.plan, model, self._n_decided))

    def _count(self, score: Score) -> Iterator[Frame]:
        ballot = self._ballot
        if ballot is None:
            return
        if max(score.cells, default=0) >= len(ballot.prior):
            yield from self._give_up("a flash lies outside the layout", score.onset)
            return
        if self.repetitions and ballot.repetition_of(score) >= self.repetitions:
            return
        model = self._model()
        ballot.add(score, model, self._conditions)
        if self._can_stop and (choice := self._early_choice(ballot)):
            if self._is_unlike_live and not (self.repetitions or self._has_told_of_live):
                self._has_told_of_live = True
                log.info(
                    "stopping early, which this recording's front end could not, so letters may differ from the "
                    "live ones; --set vote.confidence=null gives those"
                )
            yield self._decision(choice, score.onset)
        if model is not None:
            yield Belief(ballot.probabilities)
            yield from self._plan()
            if self._ballot:
                note(self.findings, "noise", self._conditions.noise_finding())
                if self._writing and self._start:
                    self._writing.look_ahead(self._message, self._start, ballot.probabilities)

    def _early_choice(self, ballot: Ballot) -> Choice | None:
        if self.repetitions:
            return self._choose(ballot) if ballot.complete_repetitions() >= self.repetitions else None
        if self._update and not self._update.may_stop:
            return None
        confidence = self._pace.confidence() if self.confidence == "fastest" else self.confidence
        if not confidence or ballot.probabilities.max() < confidence:
            return None
        if self._abstention().is_possible and (ballot.responded < SURE_RESPONSE or ballot.n_scored < LEAST_FLASHES):
            return None
        choice = self._choose(ballot)
        return choice if (choice.probability or 0) >= confidence else None

    def _choose(self, ballot: Ballot) -> Choice:
        # With no score model there are no probabilities to go by.
        method = "sum" if self.method == "bayes" and not self.fitted else self.method
        return choose(ballot, method, self._abstention(), self._conditions)

    def _note_too_few(self, ballot: Ballot, choice: Choice) -> None:
        if self.repetitions and choice.cell is not None and (count := ballot.complete_repetitions()) < self.repetitions:
            self.counts[what := f"letters decided on fewer than {self.repetitions} repetitions"] += 1
            if self.counts[what] == 1:
                log.warning("%d repetitions are asked for, but a trial has only %d", self.repetitions, count)

    def _give_up(self, reason: str, onset: float = 0.0) -> Iterator[Decision]:
        if self._ballot:
            yield self._decision(Choice(None, reason=because("broken_off", reason)), onset)

    def _decision(self, choice: Choice, onset: float) -> Decision:
        start, ballot, self._ballot = self._start, self._ballot, None
        kind = choice.reason.kind if choice.reason else None
        if ballot and ballot.response is not None:
            self._conditions.learn(ballot.response, ballot.no_response)
        delay = self._conditions.delay()
        self._report(choice, delay)
        symbol = start.layout.symbols[choice.cell] if start and choice.cell is not None else None
        corrections = self._corrector.corrections()
        if start and self._writing:
            self._writing.correct(self._message, corrections)
            self._writing.choose(self._message, start, self._n_decided, choice.cell)
        if ballot and choice.cell is not None and choice.probability:
            self._pace.decide(onset, float(ballot.prior[choice.cell]), choice.probability)
        if start and kind != "calibration":
            self._corrector.note(start, self._n_decided, choice.cell)
        self._n_decided += 1
        return Decision(
            trial=self._n_decided - 1,
            symbol=symbol,
            index=choice.cell,
            flashes=ballot.n_scored if ballot else 0,
            reason=choice.reason.sentence if choice.reason else None,
            probability=choice.probability,
            layout=start.layout if start else None,
            onset=onset,
            label=start.label if start else None,
            completions=self._writing.completions(self._message) if self._writing else [],
            delay=None if symbol is None else delay,
            model=self._update.model if self._update else None,
            corrections=corrections,
            calibration=self._progress() if kind == "calibration" else None,
            kind=kind,
        )

    def _progress(self) -> Progress:
        self._n_calibration += 1
        wanted = self._update.letters_wanted if self._update else None
        return Progress(self._n_calibration, wanted, wanted is not None and self._n_calibration >= wanted)

    def _report(self, choice: Choice, delay: float | None) -> None:
        late = delay_finding(delay)
        if late and "delay" not in self.findings:
            log.warning("%s", late.problem)
        note(self.findings, "delay", late)
        is_expected = choice.reason is None or choice.reason.kind in ("calibration", "not_learnt")
        self._n_undecided = 0 if is_expected else self._n_undecided + 1
        trials = "trial" if self._n_undecided == 1 else f"{self._n_undecided} trials"
        problem = f"The last {trials} gave no letter ({choice.reason and choice.reason.sentence})."
        if choice.reason and choice.reason.kind == "not_attending":
            problem += " If they are, check that the markers fit the layout, and are less than 120 ms out of time."
        undecided = Finding(problem, self._n_undecided >= MOST_UNDECIDED)
        note(self.findings, "letters", undecided if self._n_undecided else None)
