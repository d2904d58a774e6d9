"""EDF+ files of the bigP3BCI collection, which keep BCI2000's states as further channels."""

import re
import warnings
from typing import Any

import numpy as np

from p300flow.core.errors import InputError
from p300flow.core.frames import Event
from p300flow.core.layout import Layout
from p300flow.core.montage import MICROVOLTS, parse_unit
from p300flow.core.recording import Recording
from p300flow.formats.request import Request
from p300flow.formats.states import flash_onsets, speller_events, trials_by_phase

_CELL = re.compile(r"(.+)_(\d+)_(\d+)")


def recognises(head: bytes) -> bool:
    return head.startswith(b"0       ")


def read(request: Request) -> list[Recording]:
    import edfio

    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        try:
            signals = edfio.read_edf(request.path).signals
        except UserWarning as warning:
            raise InputError(f"it is cut off or damaged ({warning})") from warning
    eeg = [signal for signal in signals if signal.label.upper().startswith("EEG")]
    eeg = eeg or [signal for signal in signals if parse_unit(signal.physical_dimension)]
    if not eeg:
        raise InputError("it has no EEG channel")
    rate = float(eeg[0].sampling_frequency)
    if any(signal.sampling_frequency != rate for signal in eeg):
        raise InputError("its EEG channels have different rates")
    units = [parse_unit(signal.physical_dimension) for signal in eeg]
    data = np.stack([own.data * MICROVOLTS[unit or "uV"] for own, unit in zip(eeg, units, strict=True)], axis=1)
    channels = tuple(re.sub(r"^EEG[_ ](?=.)", "", signal.label) for signal in eeg)
    states = {signal.label: signal for signal in signals if signal.sampling_frequency == rate}
    return [Recording(data, rate, channels, "uV" if all(units) else None, _events(states, rate, request))]


def _events(signals: dict[str, Any], rate: float, request: Request) -> tuple[Event, ...]:
    places = {(int(cell[2]), int(cell[3])): cell for label in signals if (cell := _CELL.fullmatch(label))}
    if not places or not {"StimulusBegin", "PhaseInSequence"} <= signals.keys():
        return ()

    def state(label: str) -> Any:
        return signals[label].data.round().astype(np.int32) if label in signals else None

    cells = [places[place] for place in sorted(places)]
    layout = request.grid(Layout(tuple(cell[1] for cell in cells), max(column for _, column in places)))
    lit = np.stack([state(cell[0]) > 0 for cell in cells], axis=1)
    return speller_events(
        layout,
        rate,
        trials_by_phase(state("PhaseInSequence")),
        flash_onsets(lit.sum(axis=1), state("StimulusBegin")),
        lambda onset: tuple(np.flatnonzero(lit[onset]).tolist()),
        state("StimulusType"),
        state("CurrentTarget"),
    )
