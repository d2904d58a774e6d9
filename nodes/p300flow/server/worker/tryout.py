"""Tries new settings on copies of the nodes, in a process of its own, so that no running node meets what fails."""

import os
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import closing

from p300flow.server.errors import blaming
from p300flow.server.plan import NodePlan
from p300flow.server.worker.control import Failed, Ready, Report

# The running node stands still for as long as the copy takes. This is a choice of what a person can be made to wait
# once, and is processor time so that a busy machine refuses no more than a quiet one.
MOST_SECONDS = 5.0


def try_out(plans: Sequence[NodePlan], report: Callable[[Report], None]) -> None:
    """Reports `Ready` if all goes well."""
    threading.Thread(target=_end_if_slow, args=(time.process_time() + MOST_SECONDS, report), daemon=True).start()
    for plan in plans:
        with blaming(f"node {plan.name!r}"), closing(plan.spec.build()) as node:
            node.see_run(is_live=plan.is_live)
            node.see_settings()
    report(Ready(None))


def _end_if_slow(deadline: float, report: Callable[[Report], None]) -> None:
    while time.process_time() < deadline:
        time.sleep(0.1)
    cause = f"that takes over {MOST_SECONDS:g} s to load, which would hold the run up. Start the run with it, by --set"
    report(Failed(cause, bad_input=True))
    os._exit(2)
