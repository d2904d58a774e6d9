"""The work that every chain does, and its two ends. It needs no runtime.

A chain is run as `python CHAIN.py FOLDER N_CHUNKS paced|unpaced`, and its ends leave their times in the folder.
With ONE_PROCESS=1 in the environment, its five nodes share a process.
"""

import os
import time
from pathlib import Path

import numpy as np

RATE, CHANNELS, CHUNK, FACTOR = 512.0, 32, 8, 4
LOW, HIGH, ORDER = 1.0, 20.0, 4
IS_ONE_PROCESS = os.environ.get("ONE_PROCESS") == "1"
BLOCKS = np.random.default_rng(0).normal(size=(256, CHUNK, CHANNELS))
BLOCKS[0, 0] = 0  # So that it does not matter how a filter starts.
WEIGHTS = np.random.default_rng(1).normal(size=(CHANNELS, 4))


class Feed:
    def __init__(self, folder, n_chunks, pace):
        self.folder, self.n_chunks, self.paced = Path(folder), int(n_chunks), pace == "paced"
        self.sent = []

    def wait(self):
        """Seconds until the next chunk is due."""
        due = self.sent[0] + len(self.sent) * CHUNK / RATE if self.paced and self.sent else 0
        return max(0.0, due - time.monotonic())

    def take(self):
        self.sent.append(time.monotonic())
        return BLOCKS[(len(self.sent) - 1) % len(BLOCKS)]

    def finish(self):
        np.save(self.folder / "sent.npy", self.sent)


class Drain:
    def __init__(self, folder, n_chunks):
        self.folder, self.n_chunks = Path(folder), int(n_chunks)
        self.times, self.outputs = [], []

    def add(self, data):
        """Whether that was the last chunk."""
        self.times.append(time.monotonic())
        self.outputs.append(np.array(data))
        if len(self.times) in (1, self.n_chunks):
            if len(self.times) > 1:
                np.savez(self.folder / "received.npz", times=self.times, outputs=np.concatenate(self.outputs))
            (self.folder / ("first" if len(self.times) == 1 else "last")).touch()
        return len(self.times) == self.n_chunks


def make_step(number):
    """The work of the node at that place, for the runtimes that ship no filters."""
    if number != 1:
        return {2: lambda data: data[::FACTOR], 3: lambda data: data @ WEIGHTS}.get(number, lambda data: data)
    from scipy.signal import butter, sosfilt

    sections = butter(ORDER, [LOW, HIGH], "bandpass", fs=RATE, output="sos")
    state = np.zeros((len(sections), 2, CHANNELS))

    def bandpass(data):
        filtered, state[:] = sosfilt(sections, data, axis=0, zi=state)
        return filtered

    return bandpass
