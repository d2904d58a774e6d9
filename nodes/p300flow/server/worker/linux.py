"""What makes a node's process cheaper on Linux. Elsewhere these do nothing."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress


@contextmanager
def starting_batch_threads() -> Iterator[None]:
    """Threads that start in here wait for a free core when they are woken, and push no other thread off its own.

    ZeroMQ has an option for that, but ends the process where the system refuses it.
    """
    with ExitStack() as afterwards:
        with suppress(OSError):
            # Any other policy is the user's choice.
            if sys.platform == "linux" and os.sched_getscheduler(0) == os.SCHED_OTHER:
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
                afterwards.callback(os.sched_setscheduler, 0, os.SCHED_OTHER, os.sched_param(0))
        yield


def settle_heap() -> None:
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        # glibc keeps what the imports have freed: half a megabyte in each node.
        trim(0)
        # But it would give back each second's released frames, only to fault their pages in again. Once it has
        # freed a block of this size, it keeps twice as much in hand.
        bytes(512 << 10)
