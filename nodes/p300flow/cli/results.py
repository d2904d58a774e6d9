"""Printing decisions as they come, and stopping on a signal."""

import json
import logging
import os
import signal
from collections.abc import Iterable
from threading import Event, Thread

from p300flow.cli.logs import open_line
from p300flow.server.frames import Frame
from p300flow.trials.frames import Decision, Score
from p300flow.trials.layout import as_text

log = logging.getLogger(__name__)

# With this in its environment, a command stops when its standard input closes, and so never outlives the speller.
ENDS_WITH_INPUT = "P300FLOW_ENDS_WITH_INPUT"


def stop_on_signals() -> Event:
    """An event that SIGINT or SIGTERM sets, so that the graph drains. A second signal ends it at once."""
    stop = Event()

    def handle(number: int, _frame: object) -> None:
        if stop.is_set():
            raise SystemExit(128 + number)
        stop.set()

    # Ctrl-Break is the only way in which one program on Windows can ask another to stop.
    for number in (signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGBREAK", signal.SIGTERM)):
        signal.signal(number, handle)
    if os.environ.pop(ENDS_WITH_INPUT, None):
        Thread(target=_set_at_end_of_input, args=(stop,), daemon=True).start()
    return stop


def _set_at_end_of_input(stop: Event) -> None:
    # Windows holds up whatever else touches a pipe that is being read, so this reads a copy.
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.read(pipe, 1)
    stop.set()


def _as_line(score: Score) -> str:
    value = f"none, since {score.problem}" if score.value is None else f"{score.value:+.3f}"
    return f"{score.onset:10.3f} s  {score.marker or ' '.join(map(str, score.cells))}  {value}"


def print_decisions(frames: Iterable[Frame], *, as_json: bool, with_scores: bool = False) -> None:
    # By trial.
    symbols: dict[int, str | None] = {}
    is_corrected = False
    try:
        for decision in frames:
            if with_scores and isinstance(decision, Score):
                print(json.dumps(decision.facts()) if as_json else _as_line(decision), flush=True)
            if not isinstance(decision, Decision):
                continue
            if as_json:
                print(json.dumps(decision.facts()), flush=True)
                continue
            if decision.kind == "calibration" or decision.voter:
                continue
            if decision.symbol is None:
                log.warning("trial %d has no decision: %s", decision.trial, decision.reason)
            for correction in decision.corrections:
                log.info("trial %d is corrected to %s", correction.trial, correction.symbol)
                symbols[correction.trial], is_corrected = correction.symbol, True
            print(as_text(decision.symbol), end="", flush=True)
            open_line.append(as_text(decision.symbol))
            symbols[decision.trial] = decision.symbol
    finally:
        open_line.clear()
        if symbols:
            print(flush=True)
        if is_corrected:
            log.info("with the corrections, the text is: %s", "".join(map(as_text, symbols.values())))
