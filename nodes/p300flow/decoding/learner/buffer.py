"""What the learner knows of a person: recent letters, and the response that was known before them.

Calibrating again, adapting and starting from nothing differ only in that response, and in which labels are known.
"""

from collections.abc import Sequence

import msgspec
import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.attended import Attended, Flashes, Guess, attended_cells, contrast_size
from p300flow.algorithms.chance import choice_flashes
from p300flow.algorithms.delays import DELAYS, ON_TIME, delayed_weights
from p300flow.algorithms.response_space import fit_response_space, letters_wanted
from p300flow.decoding.epocher import Epocher
from p300flow.decoding.learner.letters import SURE, Letter, count_flashes, fitting_of
from p300flow.decoding.learner.refitted_nodes import epochs_port, first_supervised, refitted_nodes
from p300flow.decoding.model.estimate import Decoder, Estimate
from p300flow.decoding.trainable import Examples
from p300flow.decoding.training.cross_validation import fit_decoder
from p300flow.decoding.training.response_prior import ResponsePrior
from p300flow.server.graph.graph import Graph
from p300flow.signal.montage import Montage

# These bound the memory and the time of a refit: the flashes and values of letters that it is sure of,
# and the number and flashes of the others.
MOST_FLASHES, MOST_VALUES = 2400, 4_000_000
MOST_UNSURE, MOST_UNSURE_FLASHES = 24, 2400
# The rest were chosen on calibration letters (docs/benchmarks.md).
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


class LetterBuffer(msgspec.Struct):
    letters: list[Letter] = []
    earlier: ResponsePrior | None = None
    # The earlier response in the form that fits the letters best.
    prior: ResponsePrior | None = None
    letters_wanted: int | None = None

    @classmethod
    def of(cls, graph: Graph, start: Decoder | None) -> "LetterBuffer":
        """With no letters, and the response that a decoder was fitted to."""
        if start and refitted_nodes(graph):
            known = ResponsePrior.of_model(graph, start.fitted, first_supervised(graph))
            most = FOREIGN_SIZE if start.estimate.people else MOST_SIZE
            return cls(earlier=known and known._replace(size=min(known.size, most)))
        return cls()

    def sure(self) -> list[Letter]:
        return [letter for letter in self.letters if letter.is_sure]

    def add(self, graph: Graph, letter: Letter) -> None:
        # A recording that is played in a loop would have each letter vouch for its own copy.
        if not letter.is_known and any(map(letter.repeats, self.letters)):
            return
        self.letters.append(letter)
        while len(unsure := [kept for kept in self.letters if not kept.is_sure]) > 1 and (
            len(unsure) > MOST_UNSURE or count_flashes(unsure) > min(MOST_UNSURE_FLASHES, _most_flashes(letter))
        ):
            self._drop(unsure[:1])
        sure, n_old = self.sure(), 0
        while len(sure) - n_old > 2 and count_flashes(sure[n_old:]) > _most_flashes(letter):
            n_old += 1
        self.merge_into_prior(graph, sure[:n_old])

    def merge_into_prior(self, graph: Graph, letters: Sequence[Letter]) -> None:
        """Keep nothing of those letters but their share in the earlier response."""
        if sure := [letter for letter in letters if letter.is_sure]:
            own = ResponsePrior.measured(_scaled(graph, sure, self.sure()[-8:])[0])
            pooled = own.pooled_with(self.prior) if self.prior else own
            self.earlier = self.prior = pooled._replace(size=min(pooled.size, MOST_SIZE))
        self._drop(letters)

    def label(self, graph: Graph) -> None:
        """Work out each letter's likeliest cell, from all of them."""
        examples, is_usual = _scaled(graph, self.letters, self._usual())
        space = fit_response_space(examples.values[is_usual], examples.rate)
        features, flashes = space.features(examples.values), []
        for letter, (rows, lit) in zip(self.letters, examples.letters(), strict=True):
            chosen, target = _choices(letter, lit), letter.start.target if letter.is_known else None
            flashes.append(Flashes(features[rows[chosen]], lit[chosen], target, letter.expected))
        forms = self._forms(examples.rate)
        guesses = [Guess(space.features(form.shape[None])[0], form.size, -odds) for form, odds in forms]
        blank = Guess(np.zeros_like(space.spread), 0.0, -USELESS if forms else 0.0)
        attended = attended_cells(flashes, space.spread, [*guesses, blank])
        # A letter in which nothing is found is no reason to doubt the others, however many such letters come.
        if attended.probabilities[-1].max() < SURE and self.sure():
            return
        self.prior = forms[attended.guess][0] if attended.guess < len(forms) else None
        for letter, probabilities, odds in zip(self.letters, attended.probabilities, attended.odds, strict=True):
            letter.cell, letter.probability, letter.odds = int(probabilities.argmax()), float(probabilities.max()), odds
        self._advise(attended, space.spread)

    def refit(self, graph: Graph, montage: Montage, start: Decoder | None, base: Decoder | None) -> Decoder | None:
        """A decoder from the letters that it is sure of, unless they are too few. `base` gives the other nodes."""
        sure = self.sure()
        is_known = all(letter.is_known for letter in sure)
        least = LEAST_FLASHES_TO_REPLACE if start and not self.prior else LEAST_FLASHES
        if len(sure) < 2 or not (is_known or (count_flashes(sure) >= least and self._is_varied())):
            return None
        fitting, numbers, earlier = fitting_of(graph, sure), range(len(sure)), base.fitted if base else {}
        fitting.fit_unsupervised(numbers)
        fitted, estimate = fit_decoder(fitting, numbers, prior=self.prior)
        if isinstance(epocher := graph.nodes[name := epochs_port(graph).node], Epocher):
            fitted[name] = earlier.get(name, {}) | epocher.sizes([epoch for letter in sure for epoch in letter.epochs])
        # Letters that labelled themselves would flatter any estimate of the accuracy.
        modest = Estimate(len(sure), estimate.auc, [], self_labelled=True, response_z=estimate.response_z)
        return Decoder(earlier | fitted, montage, estimate if is_known else modest)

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
        return self.prior is not None or len({letter.cell for letter in self.sure()}) > 1

    def _forms(self, rate: float) -> list[tuple[ResponsePrior, float]]:
        """What the earlier response may have become, each with the log odds against it."""
        if self.earlier is None:
            return []
        shape, size = self.earlier
        shapes = delayed_weights(shape, rate).reshape(-1, *shape.shape)
        return [
            (ResponsePrior(shapes[delay], worth), STALE * (worth < size) + SHIFTED * (delay != ON_TIME))
            for worth in sorted({size, min(size, FOREIGN_SIZE)})
            for delay in range(0, len(DELAYS), 2)
        ]

    def _advise(self, attended: Attended, spread: Array) -> None:
        known = [letter.lit[:, letter.cell] for letter in self.letters if letter.is_known]
        if size := sum(contrast_size(is_target.sum(), (~is_target).sum()) for is_target in known) / (len(known) or 1):
            wanted = letters_wanted(attended.response, attended.variance, spread, size, MOST_CALIBRATION)
            spared = round(self.prior.size / size) if self.prior else 0
            self.letters_wanted = max(LEAST_CALIBRATION, wanted - spared)

    def _drop(self, letters: Sequence[Letter]) -> None:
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


def _scaled(graph: Graph, letters: Sequence[Letter], usual: Sequence[Letter]) -> tuple[Examples, Array]:
    """Those letters after the nodes that use no labels, fitted on the usual ones; and which flashes are of those."""
    everything = list({id(letter): letter for letter in (*letters, *usual)}.values())
    numbers = [number for number, letter in enumerate(everything) if any(letter is other for other in usual)]
    fitting = fitting_of(graph, everything)
    fitting.fit_unsupervised(numbers)
    examples = fitting.examples_at(first_supervised(graph), range(len(letters)))
    return examples, np.isin(examples.trials, numbers)
