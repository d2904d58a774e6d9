"""MATLAB files: EEGLAB's sets, the BCI Competitions' speller sets, g.tec's runs, and the matrix of Guger et al."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.io.formats import eeglab, guger
from p300flow.io.formats.marked import stamped_recordings
from p300flow.io.formats.marker_sources import annotations
from p300flow.io.formats.request import Request
from p300flow.io.formats.states import flash_onsets, speller_events, trials_by_pause, trials_by_phase
from p300flow.server.errors import InputError
from p300flow.signal.montage import name_channels
from p300flow.trials.layout import DEFAULT_LAYOUT, parse_layout
from p300flow.trials.recording import Recording

# The competitions' files store neither rate, grid nor channel names; their descriptions give these.
COMPETITION_RATE = 240.0
COMPETITION_LAYOUT = parse_layout(DEFAULT_LAYOUT)
COMPETITION_CHANNELS = (
    "FC5 FC3 FC1 FCz FC2 FC4 FC6 C5 C3 C1 Cz C2 C4 C6 CP5 CP3 CP1 CPz CP2 CP4 CP6 Fp1 Fpz Fp2 AF7 AF3 AFz AF4 "
    "AF8 F7 F5 F3 F1 Fz F2 F4 F6 F8 FT7 FT8 T7 T8 T9 T10 TP7 TP8 P7 P5 P3 P1 Pz P2 P4 P6 P8 PO7 PO3 POz PO4 PO8 "
    "O1 Oz O2 Iz"
)
MOST_VALUES = 1 << 30
STATES = ("Flashing", "StimulusCode", "StimulusType", "PhaseInSequence")


def recognises(head: bytes) -> bool:
    return head.startswith(b"MATLAB")


def read(request: Request) -> list[Recording]:
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import MatReadError

    try:
        with request.path.open("rb") as file:
            if sum(math.prod(shape) for _, shape, _ in whosmat(file)) > MOST_VALUES:
                raise InputError(f"it unpacks to more than {MOST_VALUES} values")
            content = loadmat(file, simplify_cells=True)
    except NotImplementedError as error:
        raise InputError("it is a version 7.3 MAT file; save it again with save(..., '-v7')") from error
    except (OSError, MatReadError, TypeError) as error:
        raise InputError(f"it is cut off or damaged ({error})") from error
    if fields := eeglab.find_set(content):
        return [eeglab.from_set(fields, request)]
    if "signal" in content or "Signal" in content:
        return _competition(content, request)
    if {"y", "trig", "fs"} <= content.keys():
        return _flagged_run(content["y"], content["trig"], float(content["fs"]), request)
    matrices = dict(_matrices(content))
    if not matrices:
        raise InputError("it holds no EEGLAB set, no BCI Competition run, nor an 11-row matrix of Guger et al.")
    return [guger.from_matrix(request.choose(matrices), request)]


def _flagged_run(signal: Array, line: Array, rate: float, request: Request) -> list[Recording]:
    """g.tec's `trig` is 1 for a target and -1 otherwise. By touch it is 2, 1 for another choice, -1 a distractor."""
    if np.ndim(signal) != 2 or np.shape(line) != signal.shape[:1] or not 0 < rate < math.inf:
        raise InputError("its y, trig and fs are not samples, a trigger for each, and a rate")
    kinds = {2: "target", 1: "nontarget"} if line.max() == 2 else {1: "target", -1: "nontarget"}
    marks = [(onset / rate, kinds[line[onset]]) for onset in flash_onsets(line) if line[onset] in kinds]
    whole = Recording(np.ascontiguousarray(signal), rate, name_channels([None] * signal.shape[1]), "uV")
    return stamped_recordings(whole, np.arange(len(signal)) / rate, [annotations(marks, "trig")], request)


def _matrices(content: dict[str, Any]) -> Iterator[tuple[str, Array]]:
    for name, value in content.items():
        if isinstance(value, dict):
            yield from _matrices(value)
        elif guger.is_matrix(value):
            yield name, value


def _competition(content: dict[str, Any], request: Request) -> list[Recording]:
    """Competition II holds one run. Competition III holds a block for each letter, with nothing between."""
    if missing := [name for name in STATES[:2] if name not in content]:
        raise InputError(f"it has no {' and no '.join(missing)}, so it is cut off or not a speller run")
    signal = content["signal" if "signal" in content else "Signal"]
    states = {name: content[name] for name in STATES if name in content}
    if signal.ndim == 2:
        return [_run(signal, states, request)]
    if signal.shape[-1] != len(COMPETITION_CHANNELS.split()) and not request.take_rate():
        raise InputError(
            "it is laid out like a BCI Competition file, but is not one, so its rate is unknown; "
            f"give it, as in {request.path}:256Hz, and its symbols with --layout"
        )
    return [
        _run(block, {name: values[index] for name, values in states.items()}, request)
        for index, block in enumerate(signal)
    ]


def _run(signal: Array, states: dict[str, Array], request: Request) -> Recording:
    if any(len(values) != len(signal) for values in states.values()):
        raise InputError("its signal and its states differ in length")
    layout, codes = request.layout or COMPETITION_LAYOUT, states["StimulusCode"]
    onsets = flash_onsets(codes, states["Flashing"])
    phase, rate = states.get("PhaseInSequence"), request.take_rate() or COMPETITION_RATE
    # In a single line of keys, each code is a key.
    is_items = min(layout.rows, layout.columns) == 1 and 0 <= codes.min() <= codes.max() <= len(layout.symbols)
    events = speller_events(
        layout,
        rate,
        trials_by_pause(onsets, rate) if phase is None else trials_by_phase(phase),
        onsets,
        lambda onset: (int(codes[onset]) - 1,) if is_items else layout.line(int(codes[onset]), rows_first=False),
        states.get("StimulusType"),
    )
    names = COMPETITION_CHANNELS.split()
    channels = name_channels(names if signal.shape[1] == len(names) else [None] * signal.shape[1])
    return Recording(np.ascontiguousarray(signal), rate, channels, None, events)
