"""EDF+ and BDF+ files: with annotations, a trigger channel, or BCI2000's states as bigP3BCI has them."""

import re
import warnings
from typing import Any

import numpy as np
from msgspec.structs import replace

from p300flow.algorithms.arrays import Array
from p300flow.io.formats.marked import with_markers
from p300flow.io.formats.marker_sources import annotations, trigger_sources
from p300flow.io.formats.request import Request
from p300flow.io.formats.states import flash_onsets, speller_events, trials_by_phase
from p300flow.io.formats.stream_info import aux_group
from p300flow.server.errors import InputError
from p300flow.server.files import read_bytes
from p300flow.signal.montage import MICROVOLTS, is_eeg, parse_unit
from p300flow.trials.frames import Event
from p300flow.trials.layout import Layout
from p300flow.trials.recording import MAX_CHANNELS, Aux, Recording

_CELL = re.compile(r"(.+)_(\d+)_(\d+)")


def recognises(head: bytes) -> bool:
    return head.startswith((b"0       ", b"\xffBIOSEMI")) and head[252:256].strip().isdigit()


def read(request: Request) -> list[Recording]:
    import edfio

    if int(request.head[252:256]) > MAX_CHANNELS:
        raise InputError(f"it has more than {MAX_CHANNELS} channels")
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        # From bytes, so that the file is not left open.
        content = read_bytes(request.path)
        file = (edfio.read_edf if request.head[0] == ord("0") else edfio.read_bdf)(content, header_encoding="latin-1")
    if not file.num_data_records:
        raise InputError("it is cut off before the end of its first data record")
    if any("ncomplete" in str(complaint.message) or "records" in str(complaint.message) for complaint in complaints):
        request.warn_of_cut()
    if not file.is_continuous:
        raise InputError("it is discontinuous (EDF+D); save each stretch as a file of its own")
    signals: tuple[Any, ...] = file.signals
    eeg = [signal for signal in signals if signal.label.upper().startswith("EEG")]
    eeg = eeg or [signal for signal in signals if parse_unit(signal.physical_dimension) and is_eeg(signal.label)]
    eeg = eeg or [signal for signal in signals if is_eeg(signal.label)]
    if not eeg:
        raise InputError("it has no EEG channel")
    rate = float(eeg[0].sampling_frequency)
    if any(signal.sampling_frequency != rate for signal in eeg):
        raise InputError("its EEG channels have different rates")
    units = [parse_unit(signal.physical_dimension) for signal in eeg]
    data = np.stack([signal.data * MICROVOLTS[unit or "uV"] for signal, unit in zip(eeg, units, strict=True)], axis=1)
    channels = tuple(map(_label, eeg))
    recording = Recording(data, rate, channels, "uV" if all(units) else None)
    if len(eeg) < len(signals):
        others = [signal for signal in signals if not (is_eeg(signal.label) and any(signal is own for own in eeg))]
        recording = replace(recording, aux=_aux(others, np.arange(len(data)) / rate))
    states = {signal.label: signal for signal in signals if signal.sampling_frequency == rate}
    if events := _events(states, rate, request):
        return [replace(recording, events=events)]
    sources = [annotations((annotation.onset, annotation.text) for annotation in file.annotations)]
    for signal in signals:
        # BioSemi's line is a set of bits, which its physical range would scale.
        line = signal.digital if signal.label == "Status" and request.head[0] == 0xFF else signal.data
        sources += trigger_sources([signal.label], line[:, None], np.arange(len(line)) / signal.sampling_frequency)
    return [with_markers(recording, sources, request)]


def _aux(signals: list[Any], times: Array) -> Aux:
    """At the EEG's times, in seconds. A signal of another rate keeps each value until its next."""
    columns = [signal.data[(times * signal.sampling_frequency + 1e-6).astype(np.int64)] for signal in signals]
    units = [parse_unit(signal.physical_dimension) for signal in signals]
    group = aux_group([_label(signal) for signal in signals], units, "uV")
    return Aux(group.pick(np.stack(columns, axis=1)), group.names, group.unit)


def _label(signal: Any) -> str:
    return re.sub(r"^EEG[_ ](?=.)", "", signal.label)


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
        len(lit),
    )
