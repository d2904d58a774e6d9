"""The chain that measures alpha power, and its two ends. It needs no runtime.

A chain is run as `python CHAIN.py FOLDER SECONDS SPEED`, and leaves its last output in the folder.
"""

import time
from pathlib import Path

import numpy as np

RATE, CHANNELS, CHUNK, NEW_RATE = 1000.0, 64, 20, 250.0
LOW, HIGH, ORDER = 1.0, 40.0, 4
ALPHA, WINDOW, STEP = (8.0, 12.0), 2.0, 0.5
# A second of it, which goes on seamlessly. The sine's power is 200.
_SINE = 20 * np.sin(2 * np.pi * 10 * np.arange(1000) / RATE)[:, None]
BLOCKS = (_SINE + np.random.default_rng(0).normal(size=(1000, CHANNELS))).reshape(-1, CHUNK, CHANNELS)


def due_blocks(seconds, speed):
    """Each block, after the seconds to wait for it."""
    began = time.monotonic()
    for index in range(round(float(seconds) * RATE / CHUNK)):
        yield max(0.0, began + index * CHUNK / RATE / float(speed) - time.monotonic()), BLOCKS[index % len(BLOCKS)]


def leave(folder, number, powers):
    """Every tenth output, under its number."""
    if number % 10 == 0:
        np.save(Path(folder, f"{number}.npy"), powers)
