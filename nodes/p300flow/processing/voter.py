from collections import Counter
from collections.abc import Iterator
from typing import Literal

import msgspec
import numpy as np

from p300flow.algorithms.metrics import complete_repetitions, repetition_numbers
from p300flow.core.frames import Decision, Description, End, Frame, Gap, Score, TrialEnd, TrialStart
from p300flow.core.layout import Layout
from p300flow.core.node import Natural, Node
from p300flow.core.recording import lit_cells


class OpenTrial(msgspec.Struct):
    layout: Layout | None
    label: int | str | None = None
    scores: list[Score] = []
    decided: bool = False


class Voter(Node):
    """Ends each trial in one decision: the symbol with the highest sum of scores, or none with a reason.

    repetitions: use only this many repetitions of a trial. By default it uses them all.
    method: `sum` adds a symbol's scores, and `mean` averages them.
    """

    inputs = {"in": "scores"}
    outputs = {"out": "decisions"}

    repetitions: Natural | None = None
    method: Literal["sum", "mean"] = "sum"

    def __post_init__(self) -> None:
        self._trial: OpenTrial | None = None
        self._n_decided = 0
        self._can_stop = False
        self._now = 0.0

    def process(self, frame: Frame, port: str) -> Iterator[Frame]:
        if isinstance(frame, Score):
            self._now = frame.onset
            yield from self._count(frame)
        elif isinstance(frame, TrialStart):
            yield from self._decide("the trial never ended")
            self._trial, self._now = OpenTrial(frame.layout, frame.label), frame.onset
        elif isinstance(frame, TrialEnd):
            self._trial, self._now = self._trial or OpenTrial(None), frame.onset
            yield from self._decide(frame.problem)
            self._trial = None
        elif isinstance(frame, Gap):
            # The gap may hide this trial's end and the next one's start, and so mix two letters.
            yield from self._decide(frame.reason)
        elif isinstance(frame, Description | End):
            yield from self._decide("the signal ended in mid-trial")
            self._trial = None
            self._can_stop = isinstance(frame, Description) and frame.can_stop
        yield frame

    def _count(self, score: Score) -> Iterator[Decision]:
        trial = self._trial
        if trial is None or trial.layout is None or trial.decided:
            return
        n_cells = len(trial.layout.symbols)
        if any(cell >= n_cells for cell in score.cells):
            yield from self._decide("a flash lies outside the layout")
            return
        trial.scores.append(score)
        if self.repetitions is None:
            return
        lit = lit_cells([own.cells for own in trial.scores], n_cells)
        if score.cells and repetition_numbers(lit)[-1] >= self.repetitions:
            trial.scores.pop()
        elif self._can_stop and lit.any(axis=0).all() and complete_repetitions(lit) >= self.repetitions:
            yield from self._decide()

    def _decide(self, problem: str | None = None) -> Iterator[Decision]:
        trial = self._trial
        if trial is None or trial.decided:
            return
        scored = [score for score in trial.scores if score.value is not None]
        index, reason = (None, problem) if problem else _elect(trial, scored, self.method)
        symbol = trial.layout.symbols[index] if trial.layout and index is not None else None
        yield Decision(self._n_decided, symbol, index, len(scored), reason, None, trial.layout, self._now, trial.label)
        trial.decided = True
        self._n_decided += 1


def _elect(trial: OpenTrial, scored: list[Score], method: str) -> tuple[int | None, str | None]:
    if trial.layout is None:
        return None, "the trial's start was lost"
    if not trial.scores:
        return None, "the trial had no flashes"
    if len(scored) < len(trial.scores) / 2:
        problems = Counter(score.problem for score in trial.scores if score.value is None)
        return None, f"most flashes could not be scored: {problems.most_common(1)[0][0]}"
    lit = lit_cells([score.cells for score in scored], len(trial.layout.symbols))
    totals = np.array([score.value for score in scored]) @ lit
    totals /= np.maximum(lit.sum(axis=0), 1) if method == "mean" else 1
    totals[~lit.any(axis=0)] = -np.inf
    best = np.flatnonzero(totals >= totals.max() - 1e-12)
    if len(best) != 1:
        return None, "the flashes do not single out one symbol"
    return int(best[0]), None
