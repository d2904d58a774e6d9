"""What happens on the screen, from the carer's briefing through calibrating, writing and resting."""

import logging
from contextlib import suppress
from random import Random
from threading import Event
from typing import Any

from p300flow.speller.window import briefings
from p300flow.speller.window.composer import Composer
from p300flow.speller.window.link import BackEndStreams
from p300flow.speller.window.pages import WAKING_PLACES, Page, main_page, numbers_page, phrases_page, waking_page
from p300flow.speller.window.scenes import Dark, Grid
from p300flow.speller.window.settings import (
    BACK,
    MOST_CALIBRATION_LETTERS,
    NUMBERS,
    PHRASES,
    REST,
    WAKE,
    WORD,
    Settings,
)
from p300flow.speller.window.trials import ObstacleError, PausedError, QuitError, TrialRunner
from p300flow.speller.window.waking import STEPS, Waking
from p300flow.speller.window.window import Window
from p300flow.text.editor import MOST_STEPS, UNKNOWN, Action
from p300flow.text.words import fold, key

log = logging.getLogger(__name__)

# If there is neither a model nor word of a failure by then, the calibration goes on.
TRAINING_SECONDS = 120.0
# After this many trials with no selection, the person is taken to be resting.
MOST_UNDECIDED = 4
# With no response found after this many, the person cannot choose to rest, so the flashing stops for the carer.
MOST_UNKNOWN = 12
NOTABLE_DROPPED = 0.02
# How long the warning stands where no carer is there to press a key.
UNATTENDED_SECONDS = 4.0


class Conversation:
    def __init__(
        self, window: Window, link: BackEndStreams, settings: Settings, composer: Composer, stop: Event, random: Random
    ) -> None:
        self._window, self._link, self._settings, self._composer = window, link, settings, composer
        self._trials = TrialRunner(window, link, settings, composer, stop, random)
        self._random = random
        # The command that opened the page, or None on the main one.
        self._mode: str | None = None
        self._page = main_page(settings, [])
        self._pages: dict[int, Page] = {}
        self._n_turns = self._n_undecided = 0
        self._note = ""
        self._waking = Waking(WAKING_PLACES, random)

    def run(self, notice: str, *, is_attended: bool = True) -> None:
        """Until the window is closed. notice: what the checks at the start have to tell the carer."""
        with suppress(QuitError):
            if self._window.is_visible:
                self._ask_consent()
            self._welcome(notice, is_attended=is_attended)
            while True:
                try:
                    self._take_turn()
                except PausedError as pause:
                    self._welcome(str(pause), is_trouble=bool(str(pause)))
                except ObstacleError:
                    self._wait_out_trouble()

    def _ask_consent(self) -> None:
        if hazards := self._settings.hazards():
            log.warning("%s Press Y to accept the risk of a seizure.", " ".join(hazards))
            while "y" not in self._trials.idle_frame(briefings.hazard(hazards)):
                pass

    def _welcome(self, reason: str, *, is_attended: bool = True, is_trouble: bool = False) -> None:
        """is_trouble: whether it is the reason, and no carer, that has stopped the flashing."""
        log.info(
            "%s%s",
            f"{reason} " * bool(reason),
            "waiting for the carer to press Space" if is_attended else "starting by itself",
        )
        ready_since, was_ready = self._window.now(), False
        while True:
            obstacle = self._link.obstacle()
            scene = briefings.welcome(self._link.status, obstacle, self._draft, reason)
            keys = self._trials.idle_frame(scene, reason if is_trouble else None)
            if not obstacle and not was_ready:
                ready_since = self._window.now()
                log.info("the decoder is ready")
            was_ready, is_attended = not obstacle, is_attended or "away" in keys
            is_pressed = ("space" in keys or (is_trouble and "answer" in keys)) and "away" not in keys
            if obstacle and "space" in keys:
                # It cannot start the flashing, so it asks for a pause.
                reason, is_trouble = "" if is_trouble else reason, False
            if was_ready and (
                is_pressed or (not is_attended and self._window.now() > ready_since + UNATTENDED_SECONDS)
            ):
                # This is how a carer ends a rest.
                self._mode = None if self._mode == REST else self._mode
                return

    def _wait_out_trouble(self) -> None:
        told = None
        while obstacle := self._link.obstacle():
            if obstacle != told:
                log.warning("flashing has stopped: %s", briefings.explain(self._link.status, told := obstacle))
            scene = briefings.trouble(self._link.status, obstacle, self._draft)
            keys = self._trials.idle_frame(scene, briefings.explain(self._link.status, obstacle))
            if keys & {"space", "away"}:
                return self._welcome(briefings.AWAY * ("away" in keys), is_trouble="away" in keys)
        log.info("flashing goes on")
        self._note = "Going on. Choose that one again."
        return None

    def _take_turn(self) -> None:
        if self._link.status.get("model") == "calibrating":
            self._calibrate()
        elif self._mode == REST:
            self._rest()
        else:
            self._select()

    def _calibrate(self) -> None:
        page, trials, pause, link = main_page(self._settings, []), self._trials, self._settings.pause, self._link
        letters = [cell for cell, symbol in enumerate(page.symbols) if len(symbol) == 1 and symbol != WORD]
        letters = letters or page.choices()
        targets = (self._random.sample(letters, len(letters)) * MOST_CALIBRATION_LETTERS)[:MOST_CALIBRATION_LETTERS]
        progress: dict[str, Any] = {}
        n_failed = link.status.get("failed_trainings", 0)

        def has_failed() -> bool:
            return bool(link.status.get("failed_trainings", 0) > n_failed)

        def is_over() -> bool:
            return has_failed() or link.status.get("model") != "calibrating"

        for number, cell in enumerate(targets, 1):
            shown, target = trials.presenter.calibration_page(page, cell, self._random)
            total = f" of about {progress['wanted']}" if progress.get("wanted") else ""
            grid = Grid(shown, "", f"Calibration, letter {number}{total}: count the flashes of {page.labels[cell]}")
            trials.hold(grid._replace(marked=target), pause)
            progress = trials.run(grid, target=target).get("calibration") or {}
            if progress.get("enough") or is_over():
                break
        link.send("train")
        trials.hold(Grid(page, "", "Calibration is over. One moment."), TRAINING_SECONDS, is_over)
        if has_failed():
            raise PausedError(briefings.TRAINING_FAILED)
        log.info("the calibration is over after %d letters", number)

    def _rest(self) -> None:
        settings, waking = self._settings, self._waking
        if not waking.steps:
            self._trials.hold(Dark(), settings.dark_rest)
        note = f"Resting. To wake, count the flashes of {settings.label(WAKE)}: {waking.steps} of {STEPS} done."
        grid = Grid(page := waking_page(settings, waking.cell), self._draft, note)
        self._trials.hold(grid, settings.pause)
        decision = self._trials.run(grid, text=self._composer.editor.text)
        self._edit(page, decision)
        is_hit = decision.get("index") == page.symbols.index(WAKE)
        if waking.wakes(waking.cell if is_hit else None, decision.get("probability")):
            log.info("awake")
            self._mode, self._note, waking.steps = None, "", 0

    def _select(self) -> None:
        settings, trials, text = self._settings, self._trials, self._composer.editor.text
        is_learning = self._link.status.get("model") == "learning"
        if self._mode is None:
            # While letters are unknown, so is the word that they begin.
            words = trials.suggest(self._grid(), text) if settings.n_words and not is_learning else []
            blocked = self._composer.texts.blocked()
            self._page = main_page(settings, [word for word in words if key(fold(word)) not in blocked])
        elif self._mode == PHRASES:
            self._page = phrases_page(settings, self._composer.texts.phrases(), self._n_turns)
        else:
            self._page = numbers_page(settings)
        trials.hold(self._grid(), 0.75 * settings.pause)
        planned = settings.planned and not is_learning
        decision = trials.run(self._grid(), planned=planned, text=None if is_learning else text)
        cell = decision.get("index")
        self._edit(self._page, decision, is_learning=is_learning)
        self._n_undecided = self._n_undecided + 1 if cell is None else 0
        if cell is not None:
            self._turn_page(cell)
        elif is_learning:
            self._note = "Still learning. Go on to the next letter."
            if not self._n_undecided % MOST_UNKNOWN:
                raise PausedError(briefings.NOT_LEARNT)
        else:
            self._note = briefings.NOT_CHOSEN.get(decision.get("kind", "unsure"), briefings.INTERRUPTED)
            if self._n_undecided >= MOST_UNDECIDED:
                self._begin_rest()
        trials.hold(self._grid()._replace(marked=cell), 0.25 * settings.pause)

    def _edit(self, page: Page, decision: dict[str, Any], *, is_learning: bool = False) -> None:
        trial, cell = decision["id"], decision.get("index")
        self._pages = dict([*self._pages.items(), (trial, page)][-MOST_STEPS:])
        action = Action("key", UNKNOWN, trial) if is_learning else None
        if cell is not None and (action := page.action(cell, trial, self._settings)):
            log.info("chose %s%s", "the word " * (action.kind == "word"), page.symbols[cell])
        corrections = (
            self._pages[fix["id"]].action(fix["index"], fix["id"], self._settings)
            for fix in self._trials.take_corrections()
            if fix.get("id") in self._pages
        )
        refusal = self._composer.select(action, filter(None, corrections)).refusal
        self._note = briefings.REFUSALS[refusal] if refusal else ""

    def _turn_page(self, cell: int) -> None:
        symbol = None if cell in self._page.words else self._page.symbols[cell]
        if symbol == REST:
            self._begin_rest()
        elif symbol in (PHRASES, NUMBERS):
            self._mode, self._n_turns = symbol, self._n_turns + 1 if self._mode == PHRASES else 0
        elif symbol == BACK or (symbol and self._mode == PHRASES):
            self._mode = None

    def _begin_rest(self) -> None:
        log.info("resting")
        self._mode, self._n_undecided, self._waking.steps = REST, 0, 0

    @property
    def _draft(self) -> str:
        return self._composer.editor.draft

    def _grid(self) -> Grid:
        window = self._window
        is_uneven = window.n_dropped > NOTABLE_DROPPED * window.n_frames and window.n_frames > 1000
        uneven = "The screen is dropping frames. Close other programs, and plug the computer in." * is_uneven
        return Grid(self._page, self._draft, self._note or briefings.problem(self._link.status) or uneven)
