"""A person who types sentences to the end at a real voter, and corrects each mistake, with recorded scores."""

from collections import defaultdict
from itertools import count, pairwise
from string import ascii_uppercase
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from p300flow.api import spell_frames
from p300flow.decoding.voter import Voter
from p300flow.server.frames import Description
from p300flow.text.editor import after
from p300flow.text.words import whole_words
from p300flow.trials.frames import Decision, Plan, Prompt, Score, TrialEnd, TrialStart
from p300flow.trials.layout import Layout

SIDE, N_WORDS = 6, 6
LETTERS_ONLY = (*ascii_uppercase, "_", "BACKSPACE", *"12345678")
BESIDE_WORDS = (*ascii_uppercase, "_", "BACKSPACE", "DELETE WORD", ".")
LINES = [Layout(LETTERS_ONLY, SIDE).line(code, rows_first=True) for code in range(1, 2 * SIDE + 1)]
MOST_FLASHES = 180
# From the deciding flash to the decision, and from that to the next flash.
EPOCH_SECONDS, PAUSE_SECONDS = 0.8, 2.0
# Flashes since the last target, beyond which they are all alike.
LONG_AGO = 6


class Responses:
    """One person's held-out scores."""

    def __init__(self, recordings, model):
        self.fitted, self.letters = model.fitted["vote"], []
        self.interval = float(self.fitted["interval"])
        targets = (trial.target for recording in recordings for trial in recording.trials())
        for frame in spell_frames(recordings, model, inline=True, scores=True):
            if isinstance(frame, TrialStart):
                self.letters.append((next(targets), []))
            elif isinstance(frame, Score):
                self.letters[-1][1].append(frame)
        self.pools = defaultdict(list)
        for target, scores in self.letters:
            since = LONG_AGO
            for score, following in pairwise(scores):
                self.pools[target in score.cells, since, target in following.cells].append(score)
                since = 1 if target in score.cells else min(since + 1, LONG_AGO)

    def recorded(self, random):
        """A real letter's attended cell, and its scores from any of its repetitions on."""
        target, scores = self.letters[random.integers(len(self.letters))]
        first = len(LINES) * random.integers(len(scores) // len(LINES))
        return target, iter(scores[first:] + scores[:first])

    def drawn(self, flashes, target, random):
        """A simulation: for each flash, a real score of a flash that was like it.

        Whether the next one is a target counts too, since its response can pass for a late one to this.
        """
        since = LONG_AGO
        for cells, following in pairwise(flashes):
            pool = (
                self.pools[target in cells, since, target in following] or self.pools[target in cells, LONG_AGO, False]
            )
            yield replace(pool[random.integers(len(pool))], cells=cells)
            since = 1 if target in cells else min(since + 1, LONG_AGO)


class Way(NamedTuple):
    settings: dict
    word_cells: bool = False
    # `recorded` or `drawn` scores of rows and columns, or of flashes that are `planned`, perhaps `singly`.
    flashes: str = "recorded"


class Selection(NamedTuple):
    seconds: float
    flashes: int
    probability: float | None
    is_right: bool


def n_right(text, goal):
    return next((place for place, typed in enumerate(text) if typed != goal[place : place + 1]), len(text))


def next_symbol(text, sentence, offered):
    """What the person wants, and whether it is one of the words on offer."""
    text, goal = text.lower(), sentence + " "
    if not goal.startswith(text):
        right, begun = n_right(text, goal), len(whole_words(text.rstrip()))
        is_quicker = offered and len(text) - right > 1 + max(0, right - begun)
        return "DELETE WORD" if is_quicker else "BACKSPACE", False
    word = goal[len(whole_words(text)) :].split()[0]
    return (word, True) if word in offered else (goal[len(text)].upper().replace(" ", "_"), False)


class Typist:
    def __init__(self, responses, way, random, *, is_live=False):
        self.responses, self.way, self.random = responses, way, random
        self.voter = Voter(completions=N_WORDS * way.word_cells, **way.settings)
        self.voter.fitted = responses.fitted
        self.voter.see_run(is_live=is_live)
        self.voter.open()
        self.now, self.selections, self.n_right = 0.0, [], 0
        self._tell(Description(1.0, ()))

    def type(self, sentence):
        """It gives up after ten selections a character, and then has the right ones at the start to its credit."""
        text, offered = "", self._tell(Prompt(""))[0].words
        for _ in range(10 * len(sentence)):
            words = (*offered, *[""] * N_WORDS)[:N_WORDS] if self.way.word_cells else ()
            symbols = (*words, *BESIDE_WORDS) if words else LETTERS_ONLY
            symbol, is_word = next_symbol(text, sentence, words)
            decision, is_word = self._select(symbols, symbols.index(symbol, 0 if is_word else len(words)), text)
            text, offered = (
                after(text, decision.symbol, is_word=is_word) if decision.symbol else text,
                decision.completions,
            )
            if text.lower() in (sentence, sentence + " "):
                break
        self.n_right += n_right(text.lower(), sentence)

    def _select(self, symbols, wanted, text):
        planned, places = [], np.arange(SIDE**2)
        is_planned, singly = self.way.flashes in ("planned", "singly"), self.way.flashes == "singly"
        if self.way.flashes == "recorded":
            target, scores = self.responses.recorded(self.random)
            shift = np.subtract(divmod(target, SIDE), divmod(wanted, SIDE))
            places = np.roll(places.reshape(SIDE, SIDE), shift, (0, 1)).ravel()
        else:
            lines = (LINES[line] for _ in count() for line in self.random.permutation(len(LINES)))
            flashes = (planned[number] for number in count()) if is_planned else lines
            target, scores = wanted, self.responses.drawn(flashes, wanted, self.random)
        interval, began = self.responses.interval, self.now
        words = tuple(np.flatnonzero(places < N_WORDS * self.way.word_cells).tolist())
        ahead = int(EPOCH_SECONDS / interval) + 3 if is_planned else 0
        layout = Layout(tuple(symbols[place] for place in places), SIDE**2 if singly else SIDE)
        frames = (replace(score, onset=began + number * interval) for number, score in enumerate(scores))
        heard = self._tell(TrialStart(began, layout, text=text, words=words, plan=ahead, singly=singly))
        while not (decision := next((frame for frame in heard if isinstance(frame, Decision)), None)):
            for plan in (frame for frame in heard if isinstance(frame, Plan)):
                planned[plan.first :] = plan.flashes
            is_over = self.now >= began + (MOST_FLASHES - 1.5) * interval
            frame = None if is_over else next(frames, None)
            self.now = frame.onset if frame else self.now
            heard = self._tell(frame or TrialEnd(self.now))
        self.now += EPOCH_SECONDS + PAUSE_SECONDS
        self.selections.append(
            Selection(self.now - began, decision.flashes, decision.probability, decision.index == target)
        )
        return decision, decision.index in words

    def _tell(self, frame):
        return list(self.voter.process(frame, "in"))
