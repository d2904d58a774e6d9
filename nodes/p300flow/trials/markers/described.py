"""Any front end's markers, from a description of what their values mean."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Literal

import msgspec

from p300flow.server.errors import InputError
from p300flow.server.frames import Frame
from p300flow.server.node import Natural, Positive
from p300flow.trials.frames import Decision, Flash, Train
from p300flow.trials.layout import DEFAULT_LAYOUT, FLAGS_ONLY, Layout, parse_layout
from p300flow.trials.markers.dialect import OVERTAKEN, Dialect, whole_number
from p300flow.trials.markers.pacing import Pacing
from p300flow.trials.markers.targets import FIT_NO_CELL, fits_no_cell, flagged_flashes, target_from_flags
from p300flow.trials.markers.values import expand, fields, key, pattern, written
from p300flow.trials.reasons import Reason, because
from p300flow.trials.recording import Trial

# Unless a constant gives another reason, it is a guess that holds on the streams and files that the tests imitate.

# The same flash again within this many seconds is one marker sent twice, or a code that is sent on every frame.
DOUBLED_SECONDS = 0.04
# A trial that has lost more of its flashes may be the half of a letter whose other half is typed too.
LEAST_SHARE = 0.75
# Flags alone are cut into stretches of this many flashes, which training holds out as it does letters.
STRETCH = 120

Values = str | int | None


class Described(Dialect, tag="described"):
    """Any markers, by what their values mean. [Describing markers](markers.md) explains how values are written.

    rows: the values that flash the rows, from the top.
    columns: the values that flash the columns, from the left.
    items: the values that flash single cells, row by row.
    groups: other flashes, each as a value and what it lights: `21:ACE/22:BDF`.
    symbols: the form of a marker that lists what lit, with `@` for the list.
    target: flags a target flash. With nothing else that flashes, each flag is a stimulus, as in an oddball run.
    nontarget: flags any other flash.
    offset: added to a flash's number when it is a target.
    cue: the form of a marker that announces the next target, with `@` for the symbol.
    text: the targets of the first trials, after which the calibration is over.
    start: opens a trial. Without it, the first flash does.
    end: ends a trial.
    flashes: a trial ends after this many flashes.
    pause: the seconds without a flash that end a trial; 1 if nothing else ends it.
    train: says that the calibration is over.
    ignore: values that mean nothing here, and need no mention in the log.
    source: the marker stream's name; in a recording also `annotations`, a column, or a file of events.
    trigger: the channel of the EEG that holds the markers, instead.
    channel: which of a marker's channels holds the values above, counting from 1.
    kind_channel: which of them tells rows from columns. The values above are then both, as in `2_1..2_6`.
    flag_channel: which of them holds `target` and `nontarget`, if another does.
    trial_channel: which of them changes from one trial to the next.
    reply: `values` are those of the cell's row and column, or of its item. `cell` is its number from 1.
    none: the reply when there is no letter. If it is empty, nothing is sent.
    """

    rows: Values = None
    columns: Values = None
    items: Values = None
    groups: str | None = None
    symbols: str | None = None
    target: Values = None
    nontarget: Values = None
    offset: int | None = None
    cue: str | None = None
    text: str = ""
    start: Values = None
    end: Values = None
    flashes: Natural | None = None
    pause: Positive | None = None
    train: Values = None
    ignore: Values = None
    source: str | None = None
    trigger: str | None = None
    channel: Natural | None = None
    flag_channel: Natural | None = None
    trial_channel: Natural | None = None
    reply_with: Literal["values", "cell", "symbol"] = msgspec.field(default="values", name="reply")
    none: str | int = ""
    kind_channel: Natural | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._cued: int | None = None
        self._lines = expand(self.rows) + expand(self.columns)
        self._items = expand(self.items)
        self.is_flags_only = not (self._lines or self._items or self.groups or self.symbols)
        if (self.rows is None) != (self.columns is None):
            raise InputError("a description needs both rows and columns, or neither")
        if self.is_flags_only and (self.target is None or self.nontarget is None):
            raise InputError("a description needs rows and columns, items, groups, symbols, or target and nontarget")
        if any(form is not None and form.count("@") != 1 for form in (self.symbols, self.cue)):
            raise InputError("symbols and cue need one @, where the symbols stand in the marker")
        if self.source and self.trigger:
            raise InputError("the markers are in either a source or a trigger channel")
        flashing = [key(value) for value in self._lines + self._items]
        if len(set(flashing)) < len(flashing):
            twice = next(value for value in flashing if flashing.count(value) > 1)
            raise InputError(f"the description gives the value {twice} two meanings")
        names = ("symbols", "target", "nontarget", "cue", "start", "end", "train", "ignore")
        self._patterns = {name: pattern(getattr(self, name)) for name in names}

    def __str__(self) -> str:
        return super().__str__().removeprefix("described,")

    def marker_format(self) -> str:
        values = [*self._lines, *self._items, *expand(self.none)]
        is_text = self.reply_with == "symbol" or (self.reply_with == "values" and not (self._lines or self._items))
        return "string" if is_text or any(whole_number(value) is None for value in values) else "int32"

    def frames_trials(self) -> bool:
        return self.start is not None

    def read(self, marker: str, onset: float) -> Iterator[Frame]:
        parts = fields(marker) if self.channel or self.flag_channel or self.trial_channel else marker.split("\t")
        value = _field(parts, self.channel)
        value = f"{_field(parts, self.kind_channel)}_{value}" if self.kind_channel else value
        flag = _field(parts, self.flag_channel) if self.flag_channel else value
        cells, is_target = self._flash_of(value)
        if cells is not None:
            trial = _field(parts, self.trial_channel) if self.trial_channel else None
            yield from self._read_flash(Flash(onset, cells, value.strip() if self.is_flags_only else None), trial)
            if is_target or (self.flag_channel and self._is("target", flag)):
                self._flag(onset)
            if self._pacing.n_flashes == self._pacing.flashes:
                yield from self._finish(onset)
                self._is_surplus = self.pause is not None
        elif self._is("start", value):
            yield from self._finish(onset, None if self.end is None else OVERTAKEN)
            yield from self._begin(onset)
        elif self._is("end", value):
            yield from self._finish(onset)
        elif self._is("train", value):
            yield Train()
        elif self._is("target", flag):
            self._flag(onset)
        elif cue := self._patterns["cue"].fullmatch(value.strip()):
            self._cued = self._grid.cell(cue[1])
        elif not (self._is("ignore", value) or self._is("nontarget", flag)):
            self._note_unknown(value, onset)

    def tick(self, now: float) -> Iterator[Frame]:
        # A recording may end before a trial's end marker has come.
        can_end = self.end is None or self.pause or self.flashes
        if can_end and self._pacing.n_flashes and self._pacing.has_paused(now, at_a_flash=False):
            yield from self._finish(self._pacing.last_onset)

    def reply(self, decision: Decision) -> list[str]:
        if decision.index is None or decision.layout is None or decision.symbol is None:
            return [] if decision.kind == "calibration" else expand(self.none)
        if self.reply_with == "cell":
            return [str(decision.index + 1)]
        if self.reply_with == "symbol" or not (self._lines or self._items):
            return [decision.symbol]
        return [value for value, cells in self._meanings(decision.layout) if decision.index in cells]

    def write(self, trial: Trial) -> Iterator[tuple[float, str]]:
        if self.is_flags_only and not (self.channel or self.trigger):
            for flash in trial.flashes:
                name, flags = ("target", self.target) if trial.target in flash.cells else ("nontarget", self.nontarget)
                yield flash.onset, flash.marker if flash.marker and self._is(name, flash.marker) else expand(flags)[0]
            return
        values = {cells: value for value, cells in self._meanings(trial.layout)}
        if any(flash.cells not in values for flash in trial.flashes) or self.channel or self.trigger:
            raise InputError("only flashes that have a value of their own in one channel can be sent")
        yield from ((trial.flashes[0].onset, value) for value in expand(self.start)[:1])
        for flash in trial.flashes:
            value, is_target = values[flash.cells], trial.target in flash.cells
            yield from ((flash.onset, flag) for flag in expand(self.target if is_target else self.nontarget)[:1])
            yield flash.onset, str(int(value) + self.offset) if is_target and self.offset else value
        yield from ((trial.flashes[-1].onset, value) for value in expand(self.end)[:1])

    def train_marker(self) -> str | None:
        return next(iter(expand(self.train)), None)

    def _reset(self, layout: Layout | None) -> None:
        super()._reset(layout)
        self._grid = FLAGS_ONLY if self.is_flags_only else layout or parse_layout(DEFAULT_LAYOUT)
        self._cells = {key(value): cells for value, cells in self._meanings(self._grid)}
        self._targets = self._grid.spell(self.text)
        is_ended = any(setting is not None for setting in (self.end, self.flashes, self.trial_channel, self.start))
        flashes = self.flashes or (STRETCH if self.is_flags_only else None)
        pause = self.pause or (None if is_ended or self.is_flags_only else 1.0)
        self._pacing = Pacing(flashes, pause, len(self._cells) or self._grid.rows + self._grid.columns)
        self._flashes: list[Flash] = []
        self._flag_onsets: list[float] = []
        self._last = Flash(-1.0, ())
        self._trial: str | None = None
        self._cued = None
        self._announced: int | None = None
        # From a trial's last counted flash until the pause after it.
        self._is_surplus = False

    def _meanings(self, layout: Layout) -> list[tuple[str, tuple[int, ...]]]:
        shape = (len(expand(self.rows)), len(expand(self.columns)))
        if self._lines and shape != (layout.rows, layout.columns):
            raise InputError(
                f"the description has {shape[0]} rows and {shape[1]} columns, "
                f"but the layout is {layout.rows} by {layout.columns}"
            )
        if self._items and len(self._items) != len(layout.symbols):
            raise InputError(f"the description has {len(self._items)} items, but the layout {len(layout.symbols)}")
        groups = (group.partition(":") for group in filter(None, (self.groups or "").split("/")))
        return [
            *((value, layout.line(code, rows_first=True)) for code, value in enumerate(self._lines, 1)),
            *((value, (cell,)) for cell, value in enumerate(self._items)),
            *((value, tuple(sorted(layout.spell(lit)))) for value, _, lit in groups),
        ]

    def _is(self, name: str, value: str) -> bool:
        return self._patterns[name].fullmatch(written(value)) is not None

    def _flash_of(self, value: str) -> tuple[tuple[int, ...] | None, bool]:
        """What a value lights, if it is a flash, and whether it says that the flash is a target."""
        if self.is_flags_only:
            return ((0,) if self._is("target", value) else () if self._is("nontarget", value) else None), False
        if (cells := self._cells.get(key(value))) is not None:
            return cells, False
        if self.offset and (number := whole_number(value)) is not None:
            return self._cells.get(str(number - self.offset)), True
        is_reserved = any(self._is(name, value) for name in self._patterns if name != "symbols")
        listed = None if is_reserved else self._patterns["symbols"].fullmatch(value.strip())
        return listed_cells(listed[1], self._grid) if listed else None, False

    def _read_flash(self, flash: Flash, trial: str | None) -> Iterator[Frame]:
        last, self._last, pacing = self._last, flash, self._pacing
        if (flash.cells, flash.marker) == (last.cells, last.marker) and abs(flash.onset - last.onset) < DOUBLED_SECONDS:
            return
        if self.symbols and len(flash.cells) == 1:
            pacing.per_repetition = len(self._grid.symbols)
        if trial != self._trial or pacing.has_paused(flash.onset, at_a_flash=True):
            self._trial, self._is_surplus = trial, False
            if pacing.n_flashes:
                yield from self._finish(pacing.last_onset)
        if self._is_surplus:
            pacing.last_onset = flash.onset
            self.counts["flashes beyond a trial's number"] += 1
            return
        if self.is_flags_only and pacing.n_flashes and not self._open:
            # The stretch was broken off, and the next stimulus needs nothing of it.
            pacing.finish()
        if not pacing.n_flashes and self.start is None:
            yield from self._begin(flash.onset)
        pacing.count(flash.onset)
        self._flashes += [flash] * self._open
        yield from self._flash(flash.onset, flash.cells, flash.marker)

    def _flag(self, onset: float) -> None:
        self._flag_onsets = [*self._flag_onsets[-len(self._flashes) - 1 :], onset]

    def _begin(self, onset: float) -> Iterator[Frame]:
        number = self._pacing.n_trials
        target = 0 if self.is_flags_only else self._targets[number] if number < len(self._targets) else self._cued
        self._flashes, self._cued, self._announced, self._is_surplus = [], None, target, False
        self._flag_onsets = [flag for flag in self._flag_onsets if abs(flag - onset) < 0.05]
        yield from self._start(onset, self._grid, target)

    def _finish(self, onset: float, problem: Reason | None = None) -> Iterator[Frame]:
        if not self._pacing.n_flashes and not self._open:
            return
        lit, n_cells = [flash.cells for flash in self._flashes], len(self._grid.symbols)
        flags = flagged_flashes([flash.onset for flash in self._flashes], self._flag_onsets)
        target = target_from_flags(lit, flags, n_cells)
        if fits_no_cell(lit, flags, n_cells):
            problem = FIT_NO_CELL
        elif target is not None and self._announced not in (None, target):
            problem = because(
                "misfit", f"its flags show {self._grid.symbols[target]!r}, which is not its announced target"
            )
        elif self.flashes and not self.is_flags_only and len(lit) < LEAST_SHARE * self.flashes and not _is_even(lit):
            problem = because("too_few", len(lit), self.flashes)
        self._pacing.finish()
        if problem:
            yield from self.abort(onset, problem)
        yield from self._end(onset, target)
        self._flashes = []
        if self._pacing.n_trials == len(self._targets):
            yield Train()


def listed_cells(listed: str, layout: Layout) -> tuple[int, ...] | None:
    """The cells of `ABC`, `A B C` or `YES,NO`, if the layout has them all."""
    for symbols in ([listed], [word for word in re.split(r"[\s,;|]+", listed) if word], list(listed)):
        try:
            cells = {layout.cell(symbol) for symbol in symbols}
        except InputError:
            continue
        if symbols and len(cells) == len(symbols):
            return tuple(sorted(cells))
    return None


def _field(parts: list[str], channel: int | None) -> str:
    return parts[(channel or 1) - 1] if (channel or 1) <= len(parts) else ""


def _is_even(lit: list[tuple[int, ...]]) -> bool:
    """Whether the flashes are several whole repetitions, as those of a trial that was meant to be short are."""
    counts = set(Counter(lit).values())
    return len(counts) == 1 and counts != {1}
