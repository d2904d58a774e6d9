"""Plays recordings to a running graph through `lsl_sender.py`."""

import json
import sys
import uuid
from pathlib import Path

import numpy as np

from p300flow.io.formats.xdf_writer import XdfWriter
from p300flow.server.ports import carried

SENDER = (sys.executable, Path(__file__).with_name("lsl_sender.py").resolve())
REST_START, REST_STOP, TRIAL_START, TRIAL_STOP = 0x8009, 0x800A, 0x8005, 0x8006
TARGET, NON_TARGET, FLASH_START, FLASH_STOP, FIRST_ROW, FIRST_COLUMN = 0x8205, 0x8206, 0x800B, 0x800C, 0x8101, 0x8107


def stock_markers(recording):
    """What OpenViBE's stock 6 by 6 speller sends, written without the product's dialect so as to check it."""
    for trial in recording.trials():
        start, end = trial.flashes[0].onset, trial.flashes[-1].onset + 0.16
        yield start - 0.6, REST_START
        if trial.target is not None:
            yield from ((start - 0.5, FIRST_ROW + trial.target // 6), (start - 0.5, FIRST_COLUMN + trial.target % 6))
        yield from ((start, REST_STOP), (start, TRIAL_START), (start, 0x8003))
        for flash in trial.flashes:
            first, second = flash.cells[:2]
            label = FIRST_ROW + first // 6 if second == first + 1 else FIRST_COLUMN + first
            flag = TARGET if trial.target in flash.cells else NON_TARGET
            yield from ((flash.onset, code) for code in (flag, label, 0x381, FLASH_START))
            yield flash.onset + 0.05, FLASH_STOP
        yield from ((end, 0x8004), (end, TRIAL_STOP))


def sender_arguments(folder, recording, marker_list=None, **options):
    onsets, values = zip(*(stock_markers(recording) if marker_list is None else marker_list), strict=True)
    path = Path(folder, f"session-{uuid.uuid4().hex}.npz")
    arrays = {"signal": recording.signal, "rate": recording.rate, "channels": recording.channels}
    np.savez(path, **arrays, onsets=onsets, values=values)
    return path, json.dumps(options)


def replies(sender):
    return [json.loads(line)["reply"] for line in sender.out_lines]


def replied_cells(sender):
    """The cells in the row and column labels that the sender has heard, None for a rejection."""
    labels = replies(sender)
    pairs = zip(labels[::2], labels[1::2], strict=False)
    return [None if row == 0x8100 else 6 * (row - FIRST_ROW) + column - FIRST_COLUMN for row, column in pairs]


def save(recording, path):
    """As the recorder would have written it."""
    writer = XdfWriter(str(path))
    for frame in recording.frames():
        for port in ("signal", "events"):
            if type(frame) in carried(port).frames:
                writer.write(frame, port)
    writer.close()
    return path
