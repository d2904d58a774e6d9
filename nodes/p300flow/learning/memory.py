"""What the learner knows of a person: recent letters, and the response that was known before them.

Calibrating again, adapting and starting from nothing differ only in that response, and in which labels are known.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.attended import Attended, Flashes, Guess, attended_cells, contrast_size
from p300flow.algorithms.chance import choice_flashes
from p300flow.algorithms.delays import DELAYS, ON_TIME, delayed_weights
from p300flow.algorithms.lda import within_classes
from p300flow.algorithms.response_space import fit_response_space, letters_wanted
from p300flow.core.frames import Fitted
from p300flow.core.node import Examples
from p300flow.core.recording import lit_cells
from p300flow.graph.model import Estimate
from p300flow.learning.held_out import ScoredTrial
from p300flow.learning.letters import SURE, Letter, as_examples, count_flashes
from p300flow.learning.refitting import Refitting, Response
from p300flow.learning.speed import ASSUMED_PAUSE_SECONDS, estimate_of, speeds

# These bound the memory and the time of a refit: the flashes and values of letters that it is sure of,
# and the number and flashes of the others.
MOST_FLASHES, MOST_VALUES = 2400, 4_000_000
MOST_UNSURE, MOST_UNSURE_FLASHES = 24, 2400
# With fewer flashes, today's noise is too little known to fit a decoder on. With no earlier response it takes
# more to better a model.
LEAST_FLASHES, LEAST_FLASHES_TO_REPLACE = 240, 720
# Until that many are sure, the usual EEG is taken from this many of the latest.
USUAL_FLASHES = 900
# What an earlier response counts for at most, and what it counts for if it is other people's or has gone stale.
# Those are the sizes of 1500 and of 250 flashes of rows and columns.
MOST_SIZE, FOREIGN_SIZE = 200.0, 35.0
# The log odds against its being stale, late or early, or of no use at all.
STALE, SHIFTED, USELESS = 1.0, 4.0, 4.0
LEAST_CALIBRATION, MOST_CALIBRATION = 3, 20


class Learnt(NamedTuple):
    fitted: dict[str, Fitted]
    estimate: Estimate


class Memory(msgspec.Struct):
    letters: list[Letter] = []
    earlier: Response | None = None
    # The earlier response in the form that fits the letters best.
    fitting: Response | None = None
    letters_wanted: int | None = None

    @classmethod
    def of_model(cls, refitting: Refitting, fitted: Mapping[str, Fitted], estimate: Estimate) -> "Memory":
        response = refitting.response_in(fitted)
        most = FOREIGN_SIZE if estimate.people else MOST_SIZE
        return cls(earlier=response and Response(response.shape, min(response.size, most)))

    def sure(self) -> list[Letter]:
        return [letter for letter in self.letters if letter.is_sure]

    def add(self, letter: Letter, refitting: Refitting) -> None:
        # A recording that is played in a loop would have each letter vouch for its own copy.
        if not letter.is_known and any(map(letter.repeats, self.letters)):
            return
        self.letters.append(letter)
        while len(unsure := [kept for kept in self.letters if not kept.is_sure]) > 1 and (
            len(unsure) > MOST_UNSURE or count_flashes(unsure) > min(MOST_UNSURE_FLASHES, _most_flashes(letter))
        ):
            self.drop(unsure[:1])
        sure, n_old = self.sure(), 0
        while len(sure) - n_old > 2 and count_flashes(sure[n_old:]) > _most_flashes(letter):
            n_old += 1
        self.sum_up(sure[:n_old], refitting)

    def sum_up(self, letters: Sequence[Letter], refitting: Refitting) -> None:
        """Keep nothing of those letters but their share in the earlier response."""
        if sure := [letter for letter in letters if letter.is_sure]:
            blind, _ = refitting.fit_blind(as_examples(self.sure()[-8:]))
            examples = refitting.pass_blind(blind, as_examples(sure))
            if size := contrast_size(examples.is_target.sum(), (~examples.is_target).sum()):
                shape = within_classes(examples.values, examples.is_target)[1]
                if before := self.fitting:
                    shape, size = (size * shape + before.size * before.shape) / (size + before.size), size + before.size
                self.earlier = self.fitting = Response(shape, min(float(size), MOST_SIZE))
        self.drop(letters)

    def label(self, refitting: Refitting) -> None:
        """Work out each letter's likeliest cell, from all of them."""
        usual = self._usual()
        blind, passed = refitting.fit_blind(as_examples(usual))
        space = fit_response_space(passed.values, passed.rate)
        examples = passed if len(usual) == len(self.letters) else refitting.pass_blind(blind, as_examples(self.letters))
        features, flashes = space.features(examples.values), []
        for number, letter in enumerate(self.letters):
            rows = np.flatnonzero(examples.trials == number)
            lit = lit_cells([examples.cells[row] for row in rows.tolist()], len(letter.start.layout.symbols))
            chosen, target = _choices(letter, lit), letter.start.target if letter.is_known else None
            flashes.append(Flashes(features[rows[chosen]], lit[chosen], target, letter.expected))
        forms = self._forms(passed.rate)
        guesses = [Guess(space.features(form.shape[None])[0], form.size, -odds) for form, odds in forms]
        blank = Guess(np.zeros_like(space.spread), 0.0, -USELESS if forms else 0.0)
        attended = attended_cells(flashes, space.spread, [*guesses, blank])
        # A letter in which nothing is found is no reason to doubt the others, however many such letters come.
        if attended.probabilities[-1].max() < SURE and self.sure():
            return
        self.fitting = forms[attended.guess][0] if attended.guess < len(forms) else None
        for letter, probabilities, odds in zip(self.letters, attended.probabilities, attended.odds, strict=True):
            letter.cell, letter.probability, letter.odds = int(probabilities.argmax()), float(probabilities.max()), odds
        self._advise(attended, space.spread)

    def refit(self, refitting: Refitting, start: Mapping[str, Fitted] | None) -> Learnt | None:
        """A decoder from the letters that it is sure of, unless they are too few. `start` gives the rest."""
        sure = self.sure()
        is_known = all(letter.is_known for letter in sure)
        least = LEAST_FLASHES_TO_REPLACE if start and not self.fitting else LEAST_FLASHES
        if len(sure) < 2 or not (is_known or (count_flashes(sure) >= least and self._is_varied())):
            return None
        blind, passed = refitting.fit_blind(as_examples(sure))
        taught, scores = refitting.fit_taught(passed, self.fitting)
        fitted = {name: (start or {}).get(name, {}) | arrays for name, arrays in blind.items()} | taught
        rows = speeds(_scored_trials(scores), ASSUMED_PAUSE_SECONDS) if is_known else []
        estimate = estimate_of(len(sure), scores.auc(), rows)
        estimate = replace(estimate, self_labelled=not is_known, response_z=scores.response_z())
        return Learnt({**(start or {}), **fitted}, estimate)

    def _usual(self) -> list[Letter]:
        """The letters that show the person's usual EEG, which idle stretches and a cap that is off must not set."""
        if count_flashes(self.sure()) >= LEAST_FLASHES:
            return self.sure()
        first = len(self.letters) - 1
        while first and count_flashes(self.letters[first:]) < USUAL_FLASHES:
            first -= 1
        return [letter for number, letter in enumerate(self.letters) if letter.is_sure or number >= first]

    def _is_varied(self) -> bool:
        """Crosstalk from one part of the screen would look like a person who attends to one cell for ever."""
        return self.fitting is not None or len({letter.cell for letter in self.sure()}) > 1

    def _forms(self, rate: float) -> list[tuple[Response, float]]:
        """What the earlier response may have become, each with the log odds against it."""
        if self.earlier is None:
            return []
        shape, size = self.earlier
        shapes = delayed_weights(shape, rate).reshape(-1, *shape.shape)
        return [
            (Response(shapes[delay], worth), STALE * (worth < size) + SHIFTED * (delay != ON_TIME))
            for worth in sorted({size, min(size, FOREIGN_SIZE)})
            for delay in range(0, len(DELAYS), 2)
        ]

    def _advise(self, attended: Attended, spread: Array) -> None:
        known = [letter.lit[:, letter.cell] for letter in self.letters if letter.is_known]
        if size := sum(contrast_size(is_target.sum(), (~is_target).sum()) for is_target in known) / (len(known) or 1):
            wanted = letters_wanted(attended.response, attended.variance, spread, size, MOST_CALIBRATION)
            spared = round(self.fitting.size / size) if self.fitting else 0
            self.letters_wanted = max(LEAST_CALIBRATION, wanted - spared)

    def drop(self, letters: Sequence[Letter]) -> None:
        gone = set(map(id, letters))
        self.letters = [letter for letter in self.letters if id(letter) not in gone]


def _choices(letter: Letter, lit: Array) -> Array:
    """Without the distractors, which differ from the choices whether or not the person attends."""
    counts = lit.sum(axis=0)
    flashed = np.argsort(counts, kind="stable")[np.count_nonzero(counts == 0) :].tolist() or [0]
    # A plan lights the likeliest cell most. Otherwise a cell that lights far more than the usual one is no choice.
    usual = flashed[-1] if letter.start.plan else flashed[(len(flashed) - 1) // 2]
    return choice_flashes(lit, letter.start.target if letter.is_known and letter.start.target is not None else usual)


def _most_flashes(letter: Letter) -> int:
    return min(MOST_FLASHES, MOST_VALUES // letter.epochs[0].size)


def _scored_trials(scores: Examples) -> list[ScoredTrial]:
    trials = []
    for number in np.unique(scores.trials):
        rows = np.flatnonzero(scores.trials == number)
        start = scores.starts[rows[0]]
        lit = lit_cells([scores.cells[row] for row in rows.tolist()], len(start.layout.symbols))
        trials.append(ScoredTrial(scores.onsets[rows] / scores.rate, scores.values[rows], lit, start.target or 0))
    return trials
