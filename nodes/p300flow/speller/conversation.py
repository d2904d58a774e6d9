"""What happens on the screen, from the carer's briefing through calibrating, writing and resting."""

import logging
import random
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from threading import Event
from typing import Any

from p300flow.speller import briefings
from p300flow.speller.link import Link
from p300flow.speller.message import MOST_OPEN, UNKNOWN, Message, is_typed
from p300flow.speller.pages import PHRASE, WAKING_SIDE, Page, main_page, numbers_page, phrases_page, waking_page
from p300flow.speller.scenes import Grid
from p300flow.speller.settings import (
    BACK,
    CLEAR,
    MOST_CALIBRATION_LETTERS,
    NO,
    NUMBERS,
    PHRASES,
    REST,
    SPEAK,
    WORD,
    YES,
    Settings,
)
from p300flow.speller.trials import ObstacleError, PausedError, QuitError, Trials
from p300flow.speller.voice import Voice
from p300flow.speller.waking import STEPS, Waking
from p300flow.speller.window import Window

log = logging.getLogger(__name__)

# If there is no model by then, training has failed, and the calibration goes on.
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
        self,
        window: Window,
        link: Link,
        settings: Settings,
        message: Message,
        phrases: Callable[[], Sequence[str]],
        stop: Event,
    ) -> None:
        self._window, self._link, self._settings, self._message, self._phrases = (
            window,
            link,
            settings,
            message,
            phrases,
        )
        self._trials, self._voice = Trials(window, link, settings, stop), Voice(settings.voice)
        self._trials.on_correction = self._correct
        # The command that opened the page, or None on the main one.
        self._mode: str | None = None
        self._page = main_page(settings, [])
        self._pages: dict[int, Page] = {}
        self._n_turns = self._n_undecided = 0
        self._note = self._reason = ""
        self._waking = Waking(WAKING_SIDE**2, random.Random())

    def run(self, *, is_attended: bool = True) -> None:
        """Until the window is closed."""
        try:
            with suppress(QuitError):
                self._welcome(is_attended=is_attended)
                while True:
                    try:
                        self._take_turn()
                    except PausedError:
                        self._welcome(is_attended=True)
                    except ObstacleError:
                        self._wait_out_trouble()
        finally:
            self._voice.close()

    def _welcome(self, *, is_attended: bool) -> None:
        log.info("waiting for the carer to press Space" if is_attended else "starting by itself")
        ready_since, was_ready = time.monotonic(), False
        while True:
            obstacle = self._link.obstacle()
            is_pressed = self._trials.idle_frame(
                briefings.welcome(self._link.status, obstacle, self._message.shown, self._reason)
            )
            if not obstacle and not was_ready:
                ready_since = time.monotonic()
                log.info("the decoder is ready")
            was_ready = not obstacle
            if was_ready and (is_pressed or (not is_attended and time.monotonic() > ready_since + UNATTENDED_SECONDS)):
                self._reason = ""
                return

    def _wait_out_trouble(self) -> None:
        told = None
        while obstacle := self._link.obstacle():
            if obstacle != told:
                log.warning("flashing has stopped: %s", told := obstacle)
            if self._trials.idle_frame(briefings.trouble(self._link.status, obstacle, self._message.shown)):
                return self._welcome(is_attended=True)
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
        page, trials, pause = main_page(self._settings, []), self._trials, self._settings.pause
        letters = [cell for cell, symbol in enumerate(page.symbols) if len(symbol) == 1 and symbol != WORD]
        targets = (random.sample(letters, len(letters)) * MOST_CALIBRATION_LETTERS)[:MOST_CALIBRATION_LETTERS]
        progress: dict[str, Any] = {}
        for number, target in enumerate(targets, 1):
            total = f" of about {progress['wanted']}" if progress.get("wanted") else ""
            grid = Grid(page, "", f"Calibration, letter {number}{total}: count the flashes of {page.labels[target]}")
            trials.hold(grid._replace(marked=target), pause)
            progress = trials.run(grid, target=target).get("calibration") or {}
            if progress.get("enough") or self._link.status.get("model") != "calibrating":
                break
        self._link.send("train")
        grid = Grid(page, "", "Calibration is over. One moment.")
        trials.hold(grid, TRAINING_SECONDS, lambda: self._link.status.get("model") != "calibrating")
        log.info("the calibration is over after %d letters", number)

    def _rest(self) -> None:
        waking = self._waking
        note = f"Resting. To wake, count the flashes of {self._settings.label('WAKE')}: {waking.steps} of {STEPS} done."
        grid = Grid(waking_page(self._settings, waking.cell), self._message.shown, note)
        self._trials.hold(grid, self._settings.pause)
        decision = self._trials.run(grid, singly=True, text=self._message.text)
        if waking.wakes(decision.get("index"), decision.get("probability")):
            log.info("awake")
            self._mode, self._note, waking.steps = None, "", 0

    def _select(self) -> None:
        settings, trials, message = self._settings, self._trials, self._message
        is_learning = self._link.status.get("model") == "learning"
        if self._mode is None:
            # While letters are unknown, so is the word that they begin.
            has_words = settings.n_words and not is_learning
            self._page = main_page(settings, trials.suggest(self._grid(), message.text) if has_words else [])
        elif self._mode == PHRASES:
            self._page = phrases_page(settings, self._phrases(), self._n_turns)
        else:
            self._page = numbers_page(settings)
        trials.hold(self._grid(), 0.75 * settings.pause)
        planned = settings.planned and not is_learning
        decision = trials.run(self._grid(), planned=planned, text=None if is_learning else message.text)
        trial, cell, self._note = decision["id"], decision.get("index"), ""
        self._pages = dict([*self._pages.items(), (trial, self._page)][-MOST_OPEN:])
        if cell is not None:
            self._n_undecided = 0
            self._act(trial, cell)
        elif is_learning:
            message.add(trial, UNKNOWN)
            self._n_undecided, self._note = self._n_undecided + 1, "Still learning. Go on to the next letter."
            if not self._n_undecided % MOST_UNKNOWN:
                self._reason = "No response has been found yet. Check the electrodes, or start again without --learn."
                raise PausedError
        else:
            self._n_undecided, self._note = self._n_undecided + 1, f"Nothing was chosen: {decision.get('reason')}."
            if self._n_undecided >= MOST_UNDECIDED:
                self._begin_rest()
        trials.hold(self._grid()._replace(marked=cell), 0.25 * settings.pause)

    def _act(self, trial: int, cell: int) -> None:
        symbol, label, is_word = self._page.symbols[cell], self._page.labels[cell], cell in self._page.words
        if not symbol:
            return
        if is_word or is_typed(symbol) or symbol == CLEAR:
            self._message.add(trial, symbol, is_word=is_word)
            log.info("chose %s%s", "the word " * is_word, symbol)
        elif symbol == SPEAK:
            self._say(self._message.to_speak())
        elif symbol in (YES, NO) or symbol.startswith(PHRASE):
            self._say(label)
            self._mode = None
        elif symbol == REST:
            self._begin_rest()
        elif symbol in (PHRASES, NUMBERS, BACK):
            self._n_turns = self._n_turns + 1 if self._mode == PHRASES else 0
            self._mode = None if symbol == BACK else symbol

    def _say(self, text: str) -> None:
        if text:
            log.info("saying: %s", text)
            self._voice.say(text)
            self._note = f"Said: {text}"

    def _begin_rest(self) -> None:
        log.info("resting")
        self._mode, self._n_undecided = REST, 0

    def _correct(self, correction: dict[str, Any]) -> None:
        if page := self._pages.get(correction.get("id", 0)):
            self._message.correct(correction["id"], correction["symbol"], is_word=correction["index"] in page.words)

    def _grid(self) -> Grid:
        window, status = self._window, self._link.status
        is_uneven = window.n_dropped > NOTABLE_DROPPED * window.n_frames and window.n_frames > 1000
        uneven = f"The screen has dropped {window.n_dropped / (window.n_frames or 1):.0%} of its frames." * is_uneven
        problem = status["problems"][0] if status.get("health") == "bad" else ""
        return Grid(self._page, self._message.shown, self._voice.problem or self._note or problem or uneven)
