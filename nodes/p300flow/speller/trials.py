"""Flashes one page until the back end has decided."""

import itertools
import math
import random
import time
from collections import deque
from collections.abc import Callable, Iterator
from threading import Event
from typing import Any

from p300flow.speller.link import Link
from p300flow.speller.scenes import Grid, Scene
from p300flow.speller.settings import Settings
from p300flow.speller.window import Window

LIT_SHARE = 0.6
# A trial lasts this many repetitions at most, or that many while a weak response is building up.
REPETITIONS, MOST_REPETITIONS = 10, 40
# From a flash until a plan that takes it in can be here.
SCORING_SECONDS = 1.0
# A planned cell stays dark if it lit in this many flashes before, as after a plan that came late.
REST_FLASHES = 2
# A node that restarts is back sooner than this, and costs no letter.
OBSTACLE_SECONDS = 1.0
DECISION_SECONDS, COMPLETIONS_SECONDS = 10.0, 2.0


class QuitError(Exception):
    """The carer has closed the window."""


class PausedError(Exception):
    """The carer has stopped the flashing."""


class ObstacleError(Exception):
    """Flashing would be in vain."""


class Trials:
    def __init__(self, window: Window, link: Link, settings: Settings, stop: Event) -> None:
        self._window, self._link, self._settings, self._stop = window, link, settings, stop
        # From the clock, so that a reply to an earlier run's trial is never taken for one of these.
        self._ids = itertools.count(time.time_ns() // 1_000_000)
        self._id: int | None = None
        self._decision: dict[str, Any] | None = None
        self._completions: dict[str, Any] = {}
        self._plan: dict[int, list[int]] = {}
        self._is_attending = False
        self._clear_at = time.monotonic()
        self.on_correction: Callable[[dict[str, Any]], None] = lambda correction: None

    def idle_frame(self, scene: Scene) -> bool:
        """Whether Space was pressed."""
        self._window.show(scene)
        return self._take_input()

    def hold(self, scene: Scene, seconds: float, until: Callable[[], object] = lambda: False) -> None:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline and not until():
            self._frame(scene)

    def suggest(self, scene: Scene, text: str) -> list[str]:
        self._completions = {}
        self._link.send("suggest", text=text)
        self.hold(scene, COMPLETIONS_SECONDS, lambda: self._completions.get("text") == text)
        return list(self._completions.get("completions", [])) if self._completions.get("text") == text else []

    def run(self, grid: Grid, *, singly: bool = False, planned: bool = False, **details: Any) -> dict[str, Any]:
        """The decision. A trial that is broken off has none, whatever the back end says of it later."""
        page, n_frames = grid.page, max(2, round(self._settings.interval / self._window.frame_seconds))
        groups = [[cell] for cell in range(len(page.symbols))] if singly else page.lines()
        ahead = math.ceil(SCORING_SECONDS / (n_frames * self._window.frame_seconds)) + 1 if planned else 0
        self._id, self._decision, self._plan, self._is_attending = next(self._ids), None, {}, False
        details |= {"layout": page.as_rows(), "words": page.words, "irreversible": page.irreversible()}
        self._link.send("trial_start", id=self._id, plan=ahead, **details)
        try:
            self.hold(grid, 0.3)
            recent: deque[list[int]] = deque(maxlen=REST_FLASHES)
            for number, group in zip(range(MOST_REPETITIONS * len(groups)), _shuffled(groups), strict=False):
                if self._decision or (number >= REPETITIONS * len(groups) and not self._is_attending):
                    break
                if number in self._plan:
                    group = [cell for cell in self._plan[number] if not any(cell in flash for flash in recent)]
                recent.append(group)
                self._flash(grid, group, n_frames)
        finally:
            self._link.send("trial_end")
        self.hold(grid, DECISION_SECONDS, lambda: self._decision)
        return self._decision or {"id": self._id, "index": None, "reason": "the decoder did not answer"}

    def _flash(self, grid: Grid, cells: list[int], n_frames: int) -> None:
        lit = grid._replace(lit=frozenset(cells))
        self._link.send("flash", self._window.show(lit, is_timed=True), symbols=cells)
        for frame in range(1, n_frames):
            self._frame(lit if frame < round(LIT_SHARE * n_frames) else grid, is_timed=True)

    def _frame(self, scene: Scene, *, is_timed: bool = False) -> None:
        self._window.show(scene, is_timed=is_timed)
        if self._take_input():
            raise PausedError
        if time.monotonic() > self._clear_at + OBSTACLE_SECONDS:
            raise ObstacleError

    def _take_input(self) -> bool:
        keys = self._window.keys()
        if "escape" in keys or self._stop.is_set():
            raise QuitError
        if self._link.obstacle() is None:
            self._clear_at = time.monotonic()
        for reply in self._link.replies():
            event, is_current = reply.get("event"), reply.get("id") == self._id
            if event == "plan" and is_current:
                self._plan.update(enumerate(reply["flashes"], reply["first"]))
                self._is_attending = bool(reply.get("attending"))
            elif event == "completions":
                self._completions = reply
            elif event == "decision":
                self._decision = reply if is_current else self._decision
                for correction in reply.get("corrections", []):
                    self.on_correction(correction)
        return "space" in keys


def _shuffled(groups: list[list[int]]) -> Iterator[list[int]]:
    """Each group once in every repetition, and none twice running."""
    last = None
    while True:
        order = random.sample(groups, len(groups))
        yield from order[::-1] if order[0] is last else order
        last = order[0] if order[0] is last else order[-1]
