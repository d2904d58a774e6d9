"""Takes a sender's samples in the bursts in which it sent them.

liblsl wakes its reader at a burst's first sample, often before the rest has come, and each further piece
would cost every node of the graph another turn.
"""

import time
from collections import deque
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from p300flow.algorithms.arrays import Array

PULL_SECONDS = 0.2
# A pause this long ends a burst, and the rest of one is awaited for no longer.
BURST_SECONDS = 0.002
REMEMBERED_BURSTS = 4


def bursts(inlet: Any, most_samples: int) -> Iterator[tuple[Array, Array]]:
    """Values (n_times, n_channels) and their stamps, which are empty when nothing has come for a moment."""
    pull = partial(inlet.pull_chunk, max_samples=most_samples, as_numpy=True)
    sizes = deque([0], maxlen=REMEMBERED_BURSTS)
    pulled_at = 0.0
    while True:
        values, stamps = pull(PULL_SECONDS, min_samples=1)
        if time.perf_counter() > pulled_at + BURST_SECONDS:
            # The least of the recent sizes, so that a sender whose bursts vary is not awaited in vain.
            if (n_missing := min(*sizes, most_samples) - len(stamps)) > 0 and len(stamps):
                more_values, more_stamps = pull(BURST_SECONDS, min_samples=n_missing)
                values, stamps = np.concatenate((values, more_values)), np.concatenate((stamps, more_stamps))
            sizes.append(0)
        sizes[-1] += len(stamps)
        pulled_at = time.perf_counter()
        yield values, stamps
