"""The matrix of Guger et al. 2009: rows of time, eight EEG channels, flash code and target flag."""

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.io.formats.request import Request
from p300flow.io.formats.states import flash_onsets, speller_events, trials_by_pause
from p300flow.server.errors import InputError
from p300flow.trials.layout import parse_layout
from p300flow.trials.recording import Recording

CHANNELS = ("Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8")
N_ROWS = len(CHANNELS) + 3
LAYOUT = parse_layout("ABCDEF GHIJKL MNOPQR STUVWX YZ0123 456789")


def is_matrix(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == 2 and min(value.shape) == N_ROWS


def from_matrix(matrix: Array, request: Request) -> Recording:
    columns = matrix.T if len(matrix) == N_ROWS else matrix
    times, codes, flags = columns[:, 0], columns[:, -2], columns[:, -1]
    if not times[-1] > times[0] or (np.diff(times) < 0).any():
        raise InputError("its first row is not a rising time in seconds")
    if (codes != np.round(codes)).any():
        raise InputError("its tenth row does not hold whole flash codes")
    # Times are often saved with few digits, so only the whole span gives the rate.
    rate = (len(times) - 1) / (times[-1] - times[0])
    rate = float(round(rate) if abs(rate - round(rate)) < 1e-3 * rate else rate)
    layout, onsets = request.layout or LAYOUT, flash_onsets(codes)
    events = speller_events(
        layout,
        rate,
        trials_by_pause(onsets, rate),
        onsets,
        lambda onset: layout.line(int(codes[onset]), rows_first=False),
        flags,
    )
    return Recording(np.ascontiguousarray(columns[:, 1:-2]), rate, CHANNELS, "uV", events)
