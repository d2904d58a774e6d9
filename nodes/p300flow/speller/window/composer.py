"""Carries out what the editor decides: it saves the draft, speaks, sounds the alarm and runs the carer's command."""

import logging
import time
from collections.abc import Iterable
from typing import Protocol

from msgspec.structs import replace

from p300flow.speller.window.carer_command import CarerCommand
from p300flow.speller.window.scenes import Overlay
from p300flow.speller.window.settings import CALL, MISTAKE, Settings
from p300flow.speller.window.sounds import TROUBLE_CHANNEL
from p300flow.speller.window.trouble import TroubleWatch
from p300flow.speller.window.voice import Voice
from p300flow.text.editor import Action, Edited, Editor, as_of, select
from p300flow.text.words import as_on_grid, fold, has_dotless_i

log = logging.getLogger(__name__)

MOST_SHOWN = 4
CUT_OFF = "The person has not been able to call. Enter stops the sound."


class Texts(Protocol):
    """A person's texts, wherever they are kept."""

    # Why they cannot be saved just now.
    problem: str | None

    def load(self) -> tuple[Editor, list[str]]:
        """The editor as it was left, and what has been said."""

    def save(self, editor: Editor, utterance: str = "") -> None: ...

    def phrases(self) -> list[str]: ...

    def blocked(self) -> set[str]:
        """The `key` of each word that is not to be offered."""


class Composer:
    def __init__(self, settings: Settings, texts: Texts, voice: Voice, command: CarerCommand) -> None:
        self._settings, self.texts, self._voice, self._command = settings, texts, voice, command
        editor, said = texts.load()
        self.editor = as_of(editor, time.time())
        self._said, self._has_spoken = tuple(said[-MOST_SHOWN:]), False
        # The drafts that have been spoken since the start.
        self.spoken: list[str] = []
        self._trouble = TroubleWatch()
        self._told: str | None = None
        voice.sound_alarm(self.editor.is_calling)

    def select(self, action: Action | None, corrections: Iterable[Action] = ()) -> Edited:
        if action and action.kind == "again" and self._said:
            action = replace(action, kind="say", text=self._said[-1])
        before = as_of(self.editor, time.time())
        edited = select(before, action, corrections)
        edited = edited._replace(editor=as_of(edited.editor, time.time()))
        self.editor = edited.editor
        utterance = self._settings.label(MISTAKE) if edited.is_retraction else edited.utterance
        if action and action.kind == "call":
            log.warning("calling for a carer")
            self._command.run("call", self._settings.label(CALL))
        if action and action.kind == "speak" and utterance:
            self.spoken.append(utterance)
        elif edited.is_retraction and before.steps[-1].action.kind == "speak":
            del self.spoken[-1:]
        if utterance:
            self._say(utterance)
        self._voice.sound_alarm(self.editor.is_calling)
        if not self.editor.is_calling:
            self._command.withdraw("call")
        if self.editor != before or utterance:
            self.texts.save(self.editor, utterance)
        return edited

    def answer(self) -> bool:
        """A carer is at the screen. Says whether there was a call or an alarm to answer."""
        was_alarming = bool(self._told)
        self._command.answer()
        self._trouble.answer()
        self._tell_of_trouble()
        if was_calling := self.editor.is_calling:
            log.info("the call is answered")
            self.select(Action("answer"))
        return was_calling or was_alarming

    def see_trouble(self, cause: str | None, now: float) -> None:
        """Hear, at every frame, why the person cannot call, if that is so and no carer has asked for it."""
        self._trouble.see(cause, now)
        self._tell_of_trouble()

    def _tell_of_trouble(self) -> None:
        if (cause := self._trouble.raised) == self._told:
            return
        self._told = cause
        self._voice.sound_alarm(bool(cause), TROUBLE_CHANNEL)
        if cause:
            log.warning("telling the carer that the person cannot call: %s", cause)
            self._command.run("trouble", cause)
        else:
            self._command.withdraw("trouble")

    def hush(self) -> None:
        self._voice.stop()

    def overlay(self) -> Overlay:
        alerts = tuple(
            filter(None, (self._told and CUT_OFF, self._voice.problem, self.texts.problem, self._command.problem))
        )
        was_heard = not (self._has_spoken and self._voice.problem)
        return Overlay(self._said, was_heard, self.editor.is_calling, alerts)

    def _say(self, text: str) -> None:
        log.info("saying: %s", text)
        self._said, self._has_spoken = (*self._said[1 - MOST_SHOWN :], text), True
        # Engines spell out a word in capitals.
        symbols = self._settings.symbols
        is_capitals = text == as_on_grid(text, symbols | {"A"})
        self._voice.say(fold(text, has_dotless_i=has_dotless_i(symbols)) if is_capitals else text)
        self._command.run("said", text)
