"""Plain integer codes, one for each flash, with nothing to mark the trials."""

import math
from collections.abc import Iterator
from typing import Literal

from p300flow.server.frames import Frame
from p300flow.server.node import Natural, Positive
from p300flow.trials.frames import Decision, Train
from p300flow.trials.layout import DEFAULT_LAYOUT, Layout, parse_layout
from p300flow.trials.markers.dialect import Dialect, whole_number
from p300flow.trials.markers.pacing import Pacing
from p300flow.trials.reasons import Reason, because
from p300flow.trials.recording import Trial


class Codes(Dialect, tag="codes"):
    """Integers from 1, one for each flash. The reply is the chosen cell's codes, or 0 for none.

    order: `rows` if the first codes are the rows, `columns` if they are the columns, `items` if each is one cell.
    flashes: a trial ends after this many flashes. Without it, trials end at a pause.
    pause: the seconds without a flash that end a trial; 1 by default. With `flashes` it drops a partial trial,
        as any pause does that is not part of the flashes' rhythm.
    text: the targets of the first trials, after which the calibration is over.
    """

    order: Literal["rows", "columns", "items"] = "rows"
    flashes: Natural | None = None
    pause: Positive | None = None
    text: str = ""

    def read(self, marker: str, onset: float) -> Iterator[Frame]:
        cells = self._cells(whole_number(marker) or 0)
        if cells is None:
            if whole_number(marker) == 0:
                self.unknown.append((onset, marker))
            else:
                self._note_unknown(marker, onset)
            return
        pacing = self._pacing
        if pacing.n_flashes and pacing.has_paused(onset, at_a_flash=True):
            yield from self._end_at_a_pause()
        if not pacing.n_flashes:
            target = self._targets[pacing.n_trials] if pacing.n_trials < len(self._targets) else None
            yield from self._start(onset, self._grid, target)
        pacing.count(onset)
        yield from self._flash(onset, cells)
        if pacing.n_flashes == self.flashes:
            yield from self._finish(onset)

    def tick(self, now: float) -> Iterator[Frame]:
        # What is open at a recording's end was cut short, unless a pause is what ends trials.
        can_end = now < math.inf or self._pacing.pause
        if can_end and self._pacing.n_flashes and self._pacing.has_paused(now, at_a_flash=False):
            yield from self._end_at_a_pause()

    def frames_trials(self) -> bool:
        return False

    def reply(self, decision: Decision) -> list[str]:
        if decision.index is None or decision.layout is None:
            return [] if decision.kind == "calibration" else ["0"]
        if self.order == "items":
            return [str(decision.index + 1)]
        layout, rows_first = decision.layout, self.order == "rows"
        codes = range(1, layout.rows + layout.columns + 1)
        return [str(code) for code in codes if decision.index in layout.line(code, rows_first=rows_first)]

    def write(self, trial: Trial) -> Iterator[tuple[float, str]]:
        for flash in trial.flashes:
            if self.order == "items" and len(flash.cells) == 1:
                yield flash.onset, str(flash.cells[0] + 1)
            else:
                yield flash.onset, str(trial.layout.code(flash.cells, rows_first=self.order != "columns"))

    def _reset(self, layout: Layout | None) -> None:
        super()._reset(layout)
        self._grid = layout or parse_layout(DEFAULT_LAYOUT)
        self._targets = self._grid.spell(self.text)
        per_repetition = len(self._grid.symbols) if self.order == "items" else self._grid.rows + self._grid.columns
        self._pacing = Pacing(self.flashes, self.pause or (None if self.flashes else 1.0), per_repetition)

    def _cells(self, code: int) -> tuple[int, ...] | None:
        if self.order == "items":
            return (code - 1,) if 1 <= code <= len(self._grid.symbols) else None
        known = 1 <= code <= self._grid.rows + self._grid.columns
        return self._grid.line(code, rows_first=self.order == "rows") if known else None

    def _end_at_a_pause(self) -> Iterator[Frame]:
        onset = self._pacing.last_onset + (self._pacing.pause or 0.0)
        return self._finish(onset, because("too_few", self._pacing.n_flashes, self.flashes) if self.flashes else None)

    def _finish(self, onset: float, problem: Reason | None = None) -> Iterator[Frame]:
        self._pacing.finish()
        if problem:
            yield from self.abort(onset, problem)
        yield from self._end(onset)
        if self._pacing.n_trials == len(self._targets):
            yield Train()
