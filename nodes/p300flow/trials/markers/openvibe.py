"""The stimulation codes of OpenViBE's P300 speller."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

from p300flow.server.errors import InputError
from p300flow.server.frames import Count, Frame
from p300flow.trials.frames import Decision, Flash, Train, TrialEnd
from p300flow.trials.layout import Layout, parse_layout, unnamed_layout
from p300flow.trials.markers.dialect import Dialect, whole_number
from p300flow.trials.markers.targets import flagged_flashes, target_from_flags
from p300flow.trials.reasons import Reason, because
from p300flow.trials.recording import Trial

EXPERIMENT_START, EXPERIMENT_STOP = 0x8001, 0x8002
TRIAL_START, TRIAL_STOP = 0x8005, 0x8006
REST_START, REST_STOP = 0x8009, 0x800A
FLASH_START, FLASH_STOP = 0x800B, 0x800C
TRAIN, TARGET, NON_TARGET = 0x8201, 0x8205, 0x8206
LABEL_00, LABEL_FF = 0x8100, 0x81FF

STOCK_LAYOUT = parse_layout("ABCDEF GHIJKL MNOPQR STUVWX YZ1234 567890")
# Letters begun. After fewer, a new start is taken for another try at the same calibration.
LEAST_STOPPED_CALIBRATION = 5


class OpenVibe(Dialect, tag="openvibe"):
    """OpenViBE's P300 Speller Stimulator and Visualisation boxes.

    row_base: the code of the top row; 33025 is Label_01.
    column_base: the code of the left column. By default 6 after `row_base`, or just after the last row.
    items: each label from `row_base` on is one cell, as in scenarios that flash single pictures.
    """

    row_base: Count = LABEL_00 + 1
    column_base: Count | None = None
    items: bool = False

    def read(self, marker: str, onset: float) -> Iterator[Frame]:
        code = whole_number(marker)
        if code is None:
            return
        if self._open and self._is_beyond_the_grid(code):
            yield from self.abort(
                onset, because("broken_off", "a flash's label is not in the layout; check the grid's size")
            )
        elif self._line(code) is not None:
            yield from self._read_label(code, onset)
        elif LABEL_00 < code <= LABEL_FF:
            self._stray: str | None = marker
        elif code == FLASH_START:
            self._marks_flashes = True
            yield from self._read_flash(onset)
        elif code == TARGET:
            self._flag_onsets.append(onset)
        elif code == LABEL_00 and not self._open:
            # The word is used up, and the display goes on flagging the last target.
            self._flags_are_stale = True
        elif code == TRIAL_START:
            yield from self._begin(onset)
        elif code == TRIAL_STOP:
            yield from self._finish(onset)
        elif code in (EXPERIMENT_START, EXPERIMENT_STOP):
            yield from self.abort(onset, because("stopped"))
            self._announced.clear()
            self._flags_are_stale = False
            # A calibration that is stopped by hand sends no ExperimentStop, so the next scenario's start ends it.
            if code == EXPERIMENT_START and self._n_targets >= LEAST_STOPPED_CALIBRATION:
                yield Train()
            self._n_targets: int = 0
        # The stock display drops Train, so the stock trainers go by ExperimentStop.
        if code in (TRAIN, EXPERIMENT_STOP):
            yield Train()

    def abort(self, onset: float, problem: Reason) -> Iterator[Frame]:
        return (TrialEnd.of(onset, problem, self._flagged_target()) for _ in super().abort(onset, problem))

    def reply(self, decision: Decision) -> list[str]:
        # A stopped scenario's display is gone, and the next one's would show the answer as its own first letter.
        if decision.kind in ("calibration", "stopped"):
            return []
        layout = decision.layout or STOCK_LAYOUT
        if decision.index is None and self.items:
            return [str(LABEL_00)]
        if decision.index is None:
            # The display takes Label_00 for a rejected row, and still waits for a column.
            return [str(LABEL_00), str(self._first_column(layout))]
        return [str(code) for code in self._codes(decision.index, layout)]

    def write(self, trial: Trial) -> Iterator[tuple[float, str]]:
        layout, start = trial.layout, trial.flashes[0].onset
        announcement = () if trial.target is None else self._codes(trial.target, layout)
        for code in (REST_START, *announcement, REST_STOP, TRIAL_START):
            yield start, str(code)
        for flash in trial.flashes:
            line = flash.cells[0] if self.items else layout.code(flash.cells, rows_first=True) - 1
            is_column = line >= layout.rows and not self.items
            label = self._first_column(layout) + line - layout.rows if is_column else self.row_base + line
            for code in (TARGET if trial.target in flash.cells else NON_TARGET, label, FLASH_START):
                yield flash.onset, str(code)
        yield trial.flashes[-1].onset, str(TRIAL_STOP)

    def train_marker(self) -> str:
        return str(EXPERIMENT_STOP)

    def for_recording(self, markers: Sequence[str], layout: Layout | None) -> tuple["OpenVibe", Layout | None]:
        """The settings and the layout that a whole recording's labels show."""
        codes = [code for code in map(whole_number, markers) if code is not None]
        known = [code for code in codes if code == FLASH_START or LABEL_00 < code <= LABEL_FF]
        labels = sorted({code for code, after in pairwise(known) if code != FLASH_START == after})
        settings = self
        if len(labels) >= 2 and self.column_base is None and _are_items(codes, labels, layout):
            settings, layout = OpenVibe(labels[0], None, True), layout or unnamed_layout(1, len(labels))
        elif len(labels) >= 4 and self.column_base is None and not self.items:
            jumps = [index for index, (a, b) in enumerate(pairwise(labels), 1) if b > a + 1]
            rows = layout.rows if layout else jumps[0] if len(jumps) == 1 else len(labels) // 2
            if len(labels) == (layout.rows + layout.columns if layout else 2 * rows):
                settings = OpenVibe(labels[0], labels[rows])
                layout = layout or (STOCK_LAYOUT if rows == 6 else unnamed_layout(rows, rows))
            elif layout and len(labels) > layout.rows + layout.columns:
                raise InputError(
                    f"{len(labels)} rows and columns flash, more than a {layout.rows} by {layout.columns} grid has"
                )
        return settings, layout

    def expect(self, markers: Sequence[str]) -> None:
        self._between_trials = TRIAL_START not in map(whole_number, markers)

    def _reset(self, layout: Layout | None) -> None:
        super()._reset(layout)
        self._grid = layout or STOCK_LAYOUT
        self._label: tuple[int, float] | None = None
        # A label that is not in the grid, which is only news if it then flashes.
        self._stray = None
        self._announced: list[int] = []
        self._flashes: list[Flash] = []
        self._flag_onsets: list[float] = []
        self._flags_are_stale = False
        self._marks_flashes = False
        self._n_targets = 0
        # With Trials = 0 OpenViBE sends no TrialStart, so a flash after a TrialStop opens a trial too.
        self._between_trials = False

    def _first_column(self, layout: Layout) -> int:
        return self.row_base + max(layout.rows, 6) if self.column_base is None else self.column_base

    def _codes(self, cell: int, layout: Layout) -> tuple[int, ...]:
        if self.items:
            return (self.row_base + cell,)
        row, column = divmod(cell, layout.columns)
        return self.row_base + row, self._first_column(layout) + column

    def _is_beyond_the_grid(self, code: int) -> bool:
        """The label after the last column flashes only if the real grid is larger than the layout."""
        if self.items:
            return code == self.row_base + len(self._grid.symbols)
        return code == self._first_column(self._grid) + self._grid.columns

    def _line(self, code: int) -> tuple[int, ...] | None:
        row, column = code - self.row_base, code - self._first_column(self._grid)
        if self.items:
            return (row,) if 0 <= row < len(self._grid.symbols) else None
        if 0 <= row < self._grid.rows:
            return self._grid.line(row + 1, rows_first=True)
        if 0 <= column < self._grid.columns:
            return self._grid.line(column + 1, rows_first=False)
        return None

    def _read_label(self, code: int, onset: float) -> Iterator[Frame]:
        """The same codes flash a line inside a trial, and announce the target before one."""
        yield from self._flush_label()
        self._label, self._stray = (code, onset), None
        if not self._open:
            self._announced = [*self._announced[-2:], code]

    def _flush_label(self) -> Iterator[Frame]:
        """Some scenarios send no VisualStimulationStart, and their labels are the flashes."""
        if self._label and self._open and not self._marks_flashes:
            yield from self._read_flash(self._label[1])

    def _read_flash(self, onset: float) -> Iterator[Frame]:
        if self._label is None:
            self.counts["flashes without a label"] += 1
            if self._stray:
                self.unknown.append((onset, self._stray))
            return
        cells = self._line(self._label[0]) or ()
        if not self._open:
            del self._announced[-1:]
            if self._between_trials:
                yield from self._begin(onset)
            self._announced.clear()
        self._label = None
        if self._open:
            self._flashes.append(Flash(onset, cells))
        yield from self._flash(onset, cells)

    def _begin(self, onset: float) -> Iterator[Frame]:
        lines = [set(self._line(code) or ()) for code in self._announced[-2:]]
        crossing = lines[-1] if self.items and lines else lines[0] & lines[1] if len(lines) == 2 else set()
        target = crossing.pop() if len(crossing) == 1 else None
        self._flags_are_stale &= target is None
        self._n_targets += target is not None
        self._label, self._announced, self._flashes, self._between_trials = None, [], [], False
        self._flag_onsets = [flag for flag in self._flag_onsets if flag > onset - 0.01]
        yield from self._start(onset, self._grid, target)

    def _flagged_target(self) -> int | None:
        if not self._flashes or self._flags_are_stale:
            return None
        flags = flagged_flashes([flash.onset for flash in self._flashes], self._flag_onsets)
        return target_from_flags([flash.cells for flash in self._flashes], flags, len(self._grid.symbols))

    def _finish(self, onset: float) -> Iterator[Frame]:
        yield from self._flush_label()
        target = self._flagged_target()
        self._label, self._announced, self._flashes, self._flag_onsets = None, [], [], []
        self._between_trials = True
        yield from self._end(onset, target)


def _are_items(codes: Sequence[int], labels: Sequence[int], layout: Layout | None) -> bool:
    """Whether each label is one cell: by the layout's size, or else by a target's having one label and not two."""
    if layout and len(layout.symbols) != layout.rows + layout.columns:
        return len(labels) == len(layout.symbols) == labels[-1] - labels[0] + 1
    n_flagged = codes.count(TARGET) / max(1, codes.count(FLASH_START)) * len(labels)
    return NON_TARGET in codes and codes.count(LABEL_00) == 0 and abs(n_flagged - 1) < 0.02
