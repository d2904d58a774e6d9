"""A recording in memory, and the frames that play it."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from p300flow.algorithms.arrays import Array
from p300flow.public import public
from p300flow.server.errors import InputError
from p300flow.server.frames import MAX_CHUNK_VALUES, Chunk, Description, Frame, split_chunk
from p300flow.server.node import AUX, Output
from p300flow.signal.montage import name_channels, parse_unit
from p300flow.trials.frames import Event, Flash, TrialEnd, TrialStart, Watermark
from p300flow.trials.layout import Layout, LayoutSpec, as_text, parse_layout
from p300flow.trials.reasons import MISFITS, because

MAX_CHANNELS = 4096
CUT_SHORT = because("broken_off", "the recording ends in mid-trial")


class Trial(NamedTuple):
    layout: Layout
    flashes: list[Flash]
    target: int | None


class Aux(msgspec.Struct, frozen=True):
    """A recording's channels that are not EEG, (n_times, n_channels). They have a unit only if all have the same."""

    signal: Array
    channels: tuple[str, ...]
    unit: str | None


class Recording(msgspec.Struct, frozen=True):
    """EEG, and the trials and flashes that go with it. `read`, `simulate` and `from_arrays` make one.

    Attributes
    ----------
    signal : ndarray, shape (n_times, n_channels)
        The samples, with NaN where some were lost.
    rate : float
        Samples a second.
    channels : tuple of str
        The channels' names.
    unit : {"V", "mV", "uV", "nV"} | None
        The samples' unit, if it is known.
    """

    signal: Array
    rate: float
    channels: tuple[str, ...]
    unit: str | None = None
    events: tuple[Event, ...] = ()
    name: str = "the recording"
    can_stop: bool = True
    # Whose markers the events came from.
    dialect: str | None = None
    # As the file holds them: (onset, value).
    markers: tuple[tuple[float, str], ...] = ()
    # The dialect with its settings, as `--dialect` takes it; or why the markers gave no trials.
    description: str | None = None
    why_no_trials: str | None = None
    # With None, they are those of the signal that their names give away.
    aux: Aux | None = None

    def __post_init__(self) -> None:
        if self.signal.ndim != 2 or self.signal.shape[1] != len(self.channels):
            raise InputError(f"the signal must be (n_times, {len(self.channels)} channels), not {self.signal.shape}")
        if len(self.channels) > MAX_CHANNELS or (len(self.signal) and not self.channels):
            raise InputError(f"a recording has 1 to {MAX_CHANNELS} channels, not {len(self.channels)}")
        if not 0 < self.rate < 1e7:
            raise InputError(f"{self.rate} is not a sampling rate")

    @classmethod
    @public
    def from_arrays(
        cls,
        signal: Any,
        rate: float,
        *,
        layout: LayoutSpec | Sequence[Sequence[str]],
        onsets: Sequence[float],
        flashes: Sequence[Sequence[str | int]],
        trials: Sequence[int],
        targets: str | Sequence[str | int | None] | None = None,
        channels: Sequence[str] | None = None,
        unit: str | None = None,
    ) -> "Recording":
        """Make a recording from samples and a list of flashes.

        Parameters
        ----------
        signal : array-like, shape (n_times, n_channels)
        rate : float
            Samples a second.
        layout : str | list
            The symbols, as rows: `"ABC DEF"` or `[["YES", "NO"]]`.
        onsets : array-like, shape (n_flashes,)
            Seconds from the first sample.
        flashes : list, length n_flashes
            For each flash, the symbols or cell numbers that lit.
        trials : array-like, shape (n_flashes,)
            A number that changes with each trial.
        targets : str | list, length n_trials | None
            The symbol or cell that the person attended to in each trial, or None where that is not known.
        channels : list of str | None
            The channels' names. By default they are numbered.
        unit : {"V", "mV", "uV", "nV"} | None

        Returns
        -------
        recording : Recording
        """
        grid = parse_layout(layout)
        if not len(onsets) == len(flashes) == len(trials):
            raise InputError(f"there are {len(onsets)} onsets, {len(flashes)} flashes and {len(trials)} trial numbers")
        try:
            samples = np.asarray(signal, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"signal cannot be {signal!r:.200}. It must be an array of numbers") from error
        if samples.ndim != 2:
            raise InputError(f"the signal must be (n_times, n_channels), not {samples.shape}")
        names = name_channels([None] * samples.shape[1] if channels is None else channels)
        recording = cls(samples, float(rate), names, parse_unit(unit))
        if unit and not recording.unit:
            raise InputError(f"the unit {unit!r} is none of V, mV, uV and nV")
        for onset in onsets:
            if not 0 <= onset <= recording.duration:
                raise InputError(f"the onset {onset} is outside the signal's {recording.duration:g} seconds")
        events: list[Event] = []
        for _, members in groupby(range(len(trials)), key=lambda flash: trials[flash]):
            own = [Flash(float(onsets[i]), tuple(grid.cell(lit) for lit in flashes[i])) for i in members]
            events += [TrialStart(own[0].onset, grid), *own, TrialEnd(own[-1].onset)]
        recording = replace(recording, events=tuple(events))
        if targets is None:
            return recording
        if isinstance(targets, str):
            return recording.with_targets(grid.spell(targets))
        return recording.with_targets([None if target is None else grid.cell(target) for target in targets])

    @property
    def duration(self) -> float:
        """The signal's length in seconds."""
        return len(self.signal) / self.rate

    def trials(self) -> list[Trial]:
        """Each trial's `layout`, its `flashes`, and its `target`, which is a cell's number or None."""
        trials: list[Trial] = []
        for event in self.events:
            if isinstance(event, TrialStart):
                trials.append(Trial(event.layout, [], event.target))
            elif isinstance(event, Flash):
                trials[-1].flashes.append(event)
            elif trials[-1].target is None:
                trials[-1] = trials[-1]._replace(target=event.target)
        return trials

    def misfits(self) -> dict[int, str]:
        """By trial, why its markers cannot be trusted."""
        return misfits_in(self.events)

    def target_text(self) -> str:
        """The text that the person was asked to spell, as far as the recording says."""
        return "".join(
            as_text(None if trial.target is None else trial.layout.symbols[trial.target]) for trial in self.trials()
        )

    def with_targets(self, targets: Sequence[int | None]) -> "Recording":
        if len(targets) != len(self.trials()):
            raise InputError(f"there are {len(targets)} targets for {len(self.trials())} trials")
        remaining = iter(targets)
        events = [
            replace(event, target=next(remaining)) if isinstance(event, TrialStart) else event for event in self.events
        ]
        unflagged = (replace(event, target=None) if isinstance(event, TrialEnd) else event for event in events)
        return replace(self, events=tuple(unflagged))

    def frames(self, segment: int = 0, chunk: int | None = None) -> Iterator[Frame]:
        """One segment, in chunks of that many samples, each after the events that fall inside it."""
        if not self.channels:
            raise InputError(f"{self.name} holds no signal")
        could_not_stop = self.dialect in ("openvibe", "bci-essentials")
        yield Description(self.rate, self.channels, self.unit, segment, self.can_stop, could_not_stop=could_not_stop)
        chunk = min(chunk or math.ceil(self.rate), MAX_CHUNK_VALUES // len(self.channels))
        # Markers need not be in order of time, so a watermark is the earliest onset still to come.
        events = self._sound_events()
        earliest = np.minimum.accumulate([math.inf, *(event.onset for event in reversed(events))])[::-1]
        sent, watermark = 0, 0.0
        for start in range(0, len(self.signal), chunk):
            now = (start + chunk) / self.rate
            while sent < len(events) and earliest[sent] < now:
                yield events[sent]
                sent += 1
            yield Chunk(start, self.signal[start : start + chunk])
            if now >= watermark + 1:
                yield Watermark(watermark := now)
        yield from events[sent:]

    def outputs(self, segment: int = 0, chunk: int | None = None) -> Iterator[Output]:
        """The same, and what is for a source's `aux`."""
        for frame in self.frames(segment, chunk):
            if self.aux and type(frame) is Description:
                yield AUX, Description(self.rate, self.aux.channels, self.aux.unit, segment)
            elif self.aux and type(frame) is Chunk:
                samples = self.aux.signal[frame.start : frame.start + len(frame.data)]
                yield from ((AUX, part) for part in split_chunk(frame.start, samples))
            yield frame

    def _sound_events(self) -> list[Event]:
        """Without the flashes of trials that do not fit, which could be decided before their end said so."""
        misfits, number, events = self.misfits(), -1, []
        for event in self.events:
            number += isinstance(event, TrialStart)
            if number not in misfits or not isinstance(event, Flash):
                events.append(event)
        return events


def with_rows(recording: Recording, take: Callable[[Array], Array]) -> Recording:
    """The recording with the samples that `take` picks from all its channels, EEG or not."""
    aux = recording.aux and replace(recording.aux, signal=take(recording.aux.signal))
    return replace(recording, signal=take(recording.signal), aux=aux)


def misfits_in(events: Sequence[Event]) -> dict[int, str]:
    ends = (event for event in events if isinstance(event, TrialEnd))
    return {number: end.problem for number, end in enumerate(ends) if end.problem and end.kind in MISFITS}


def why_no_trials(recordings: Sequence[Recording]) -> str:
    """The end of a sentence which says that there are none."""
    return next((f": {recording.why_no_trials}" for recording in recordings if recording.why_no_trials), "")


def lit_cells(flashes: Sequence[Sequence[int]], n_cells: int) -> Array:
    """Which cells each flash lit, as booleans (n_flashes, n_cells)."""
    lit = np.zeros((len(flashes), n_cells), dtype=bool)
    for row, cells in zip(lit, flashes, strict=True):
        row[list(cells)] = True
    return lit
