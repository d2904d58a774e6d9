"""Flashes one page until the back end has decided."""

import itertools
import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from random import Random
from threading import Event
from typing import Any

from p300flow.speller.window import briefings
from p300flow.speller.window.composer import Composer
from p300flow.speller.window.link import BackEndStreams
from p300flow.speller.window.presenters import LEAST_ITEMS, presenter_for
from p300flow.speller.window.scenes import Grid, Scene
from p300flow.speller.window.settings import Settings
from p300flow.speller.window.window import Window

LIT_SHARE = 0.6
# Seconds by which a frame's stamp may be off.
JITTER = 0.002
# A trial lasts this many repetitions at most, or that many while a weak response is building up.
REPETITIONS, MOST_REPETITIONS = 10, 40
# With a plan for single items, this many flashes count as one repetition, as on the usual grid.
PLANNED_REPETITION = 15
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
    """The flashing has been stopped for the carer. The argument says why, if they did not do it themselves."""


class ObstacleError(Exception):
    """Flashing would be in vain."""


class TrialRunner:
    def __init__(
        self, window: Window, link: BackEndStreams, settings: Settings, composer: Composer, stop: Event, random: Random
    ) -> None:
        self._random, self.presenter = random, presenter_for(settings)
        self._window, self._link, self._settings, self._composer, self._stop = window, link, settings, composer, stop
        # From the clock, so that a reply to an earlier run's trial is never taken for one of these.
        self._ids = itertools.count(time.time_ns() // 1_000_000)
        self._id: int | None = None
        self._decision: dict[str, Any] | None = None
        self._completions: dict[str, Any] = {}
        self._plan: dict[int, list[int]] = {}
        self._is_attending = False
        self._clear_at = self._window.now()
        # They wait until the trial is over, so that the draft stays as the person saw it.
        self._corrections: list[dict[str, Any]] = []

    def idle_frame(self, scene: Scene, trouble: str | None = None) -> set[str]:
        """The keys that were pressed. trouble: why nothing flashes, unless a carer has asked for that."""
        self._window.show(scene, self._composer.overlay())
        return self._take_input(trouble)

    def take_corrections(self) -> list[dict[str, Any]]:
        corrections, self._corrections = self._corrections, []
        return corrections

    def hold(self, scene: Scene, seconds: float, until: Callable[[], object] = lambda: False) -> None:
        deadline = self._window.now() + seconds
        while self._window.now() < deadline and not until():
            self._frame(scene)

    def suggest(self, scene: Scene, text: str) -> list[str]:
        self._completions = {}
        self._link.send("suggest", text=text)
        self.hold(scene, COMPLETIONS_SECONDS, lambda: self._completions.get("text") == text)
        return list(self._completions.get("completions", [])) if self._completions.get("text") == text else []

    def run(self, grid: Grid, *, planned: bool = False, **details: Any) -> dict[str, Any]:
        """The decision. A trial that is broken off has none, whatever the back end says of it later."""
        page, would_retract = grid.page, self._composer.editor.would_retract
        grid, groups = grid._replace(is_flashing=True), self.presenter.repetition(page)
        singly, size = self._settings.one_at_a_time, len(groups)
        # Among a few, a plan would be a fixed rota. The test against chance needs each order to be as likely.
        is_few = singly and size <= LEAST_ITEMS
        if singly and not is_few:
            details["singly"], size = True, min(size, PLANNED_REPETITION) if planned else size
        # A plan also says whether a response is building up, which a few single items often need more time for.
        wants_plan = planned or (singly and "target" not in details)
        ahead = math.ceil(SCORING_SECONDS / self._settings.pace.interval) + 1 if wants_plan else 0
        self._id, self._decision, self._plan, self._is_attending = next(self._ids), None, {}, False
        details |= {
            "layout": page.as_rows(),
            "words": page.words,
            "irreversible": page.irreversible(would_retract=would_retract),
        }
        self._link.send("trial_start", id=self._id, plan=ahead, **details)
        try:
            self.hold(grid, 0.3)
            recent: deque[list[int]] = deque(maxlen=REST_FLASHES)
            for number, group in zip(range(MOST_REPETITIONS * size), shuffled(groups, self._random), strict=False):
                if self._decision or (number >= REPETITIONS * size and not self._is_attending):
                    break
                if planned and not is_few and number in self._plan:
                    rested = [cell for cell in self._plan[number] if not any(cell in flash for flash in recent)]
                    group = self.presenter.planned(rested)
                recent.append(group)
                self._flash(grid, group)
        finally:
            self._link.send("trial_end")
        self.hold(grid, DECISION_SECONDS, lambda: self._decision)
        return self._decision or {"id": self._id, "index": None, "kind": "broken_off"}

    def _flash(self, grid: Grid, cells: list[int]) -> None:
        """It lasts until the frame that is nearest to the next flash's time, whatever the screen's rate."""
        window, (_, interval, safe), lit = self._window, self._settings.pace, grid._replace(lit=frozenset(cells))
        onset = window.show(lit, self._composer.overlay(), is_timed=True)
        self._link.send("flash", onset, symbols=[cell for cell in cells if cell >= 0])
        while window.next_frame_at() + window.frame_seconds / 2 < onset + LIT_SHARE * interval:
            self._frame(lit, is_timed=True)
        self._frame(grid, is_timed=True)
        # Rounding to a frame must not make a safe pace an unsafe one.
        while window.next_frame_at() < onset + max(interval - window.frame_seconds / 2, min(interval, safe) - JITTER):
            self._frame(grid, is_timed=True)

    def _frame(self, scene: Scene, *, is_timed: bool = False) -> None:
        self._window.show(scene, self._composer.overlay(), is_timed=is_timed)
        keys = self._take_input(None)
        if keys & {"space", "away"}:
            raise PausedError(briefings.AWAY * ("away" in keys))
        if self._window.now() > self._clear_at + OBSTACLE_SECONDS:
            raise ObstacleError

    def _take_input(self, trouble: str | None) -> set[str]:
        self._composer.see_trouble(trouble, self._window.now())
        keys = self._window.keys()
        if "escape" in keys or self._stop.is_set():
            raise QuitError
        if "space" in keys:
            self._composer.hush()
        if keys & {"space", "return", "enter"} and self._composer.answer():
            # A Space that answers a call or an alarm must not stop the flashing.
            keys = keys - {"space"} | {"answer"}
        if self._link.obstacle() is None:
            self._clear_at = self._window.now()
        for reply in self._link.replies():
            event, is_current = reply.get("event"), reply.get("id") == self._id
            if event == "plan" and is_current:
                self._plan.update(enumerate(reply["flashes"], reply["first"]))
                self._is_attending = bool(reply.get("attending"))
            elif event == "completions":
                self._completions = reply
            elif event == "decision":
                self._decision = reply if is_current else self._decision
                self._corrections += reply.get("corrections", [])
        return keys


def shuffled(groups: list[list[int]], random: Random) -> Iterator[list[int]]:
    """Each group once in every repetition, and none twice running."""
    last = None
    while True:
        order = random.sample(groups, len(groups))
        yield from order[::-1] if order[0] is last else order
        last = order[0] if order[0] is last else order[-1]
