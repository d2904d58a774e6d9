"""Where the command begins. It imports nothing of weight, so that it can be stopped at once."""

import os
import signal
import sys


def main() -> None:
    # The first process of a container is deaf to a signal that it has no handler for. Our image holds SIGTERM back
    # until here.
    if os.getpid() == 1 and sys.platform != "win32":
        signal.signal(signal.SIGTERM, lambda number, frame: os._exit(128 + number))
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])
    from p300flow.cli import app

    app.main()
