"""Plain integer codes, one for each flash, with nothing to mark the trials."""

from collections.abc import Iterator
from typing import Literal

from p300flow.core.frames import CALIBRATION, Decision, Frame, Train
from p300flow.core.layout import DEFAULT_LAYOUT, Layout, parse_layout
from p300flow.core.node import Natural, Positive
from p300flow.core.recording import Trial
from p300flow.markers.dialect import Dialect, whole_number


class Codes(Dialect, tag="codes"):
    """Integers from 1, one for each flash. The reply is the chosen cell's codes, or 0 for none.

    order: `rows` if the first codes are the rows, `columns` if they are the columns, `items` if each is one cell.
    flashes: a trial ends after this many flashes. Without it, trials end at a pause.
    pause: the seconds without a flash that end a trial; 1 by default. With `flashes` it drops a partial trial.
    text: the targets of the first trials, after which the calibration is over.
    """

    order: Literal["rows", "columns", "items"] = "rows"
    flashes: Natural | None = None
    pause: Positive | None = None
    text: str = ""

    def read(self, marker: str, onset: float) -> Iterator[Frame]:
        cells = self._cells(whole_number(marker) or 0)
        if cells is None:
            if whole_number(marker) != 0:
                self.counts["markers that are not flash codes"] += 1
            return
        yield from self.tick(onset)
        if not self._n_flashes:
            target = self._targets[self._n_trials] if self._n_trials < len(self._targets) else None
            yield from self._start(onset, self._grid, target)
        self._n_flashes += 1
        self._last_onset = onset
        yield from self._flash(onset, cells)
        if self._n_flashes == self.flashes:
            yield from self._finish(onset)

    def tick(self, now: float) -> Iterator[Frame]:
        pause = self.pause or (None if self.flashes else 1.0)
        if pause and self._n_flashes and now > self._last_onset + pause:
            if self.flashes:
                yield from self.abort(now, f"it had {self._n_flashes} of {self.flashes} flashes")
            yield from self._finish(self._last_onset + pause)

    def reply(self, decision: Decision) -> list[str]:
        if decision.index is None or decision.layout is None:
            return [] if decision.reason == CALIBRATION else ["0"]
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
        self._n_trials = self._n_flashes = 0
        self._last_onset = 0.0

    def _cells(self, code: int) -> tuple[int, ...] | None:
        if self.order == "items":
            return (code - 1,) if 1 <= code <= len(self._grid.symbols) else None
        known = 1 <= code <= self._grid.rows + self._grid.columns
        return self._grid.line(code, rows_first=self.order == "rows") if known else None

    def _finish(self, onset: float) -> Iterator[Frame]:
        self._n_flashes = 0
        self._n_trials += 1
        yield from self._end(onset)
        if self._n_trials == len(self._targets):
            yield Train()
