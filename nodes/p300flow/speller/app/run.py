"""Opens the speller's window, with a back end unless it joins one."""

import logging
import unicodedata
from contextlib import ExitStack
from random import Random
from threading import Event, Thread
from typing import TYPE_CHECKING

from p300flow.server.errors import RunError
from p300flow.speller.app.back_end import BackEnd
from p300flow.speller.app.person import PersonFiles
from p300flow.speller.app.texts import PersonTexts
from p300flow.speller.window.pages import main_page
from p300flow.speller.window.settings import UNDO, Settings

if TYPE_CHECKING:
    from p300flow.speller.window.window import Window

log = logging.getLogger(__name__)


def run_speller(
    files: PersonFiles,
    settings: Settings,
    back_end: BackEnd | None,
    stop: Event,
    *,
    sample: str,
    host: str | None,
    sentence: str | None,
    full_screen: bool,
) -> None:
    """sample: some text in the language, or none for English. host: the back end's machine, or None for any.

    sentence: what a simulated person types, if there is to be one.
    """
    import pygame

    from p300flow.speller.app.simulated_person import Script, simulate_person
    from p300flow.speller.window.carer_command import CarerCommand
    from p300flow.speller.window.composer import Composer
    from p300flow.speller.window.conversation import Conversation
    from p300flow.speller.window.link import BackEndStreams
    from p300flow.speller.window.voice import Voice
    from p300flow.speller.window.window import Window

    with ExitStack() as opened:
        try:
            window = Window(settings, full_screen=full_screen)
        except pygame.error as error:
            raise RunError(f"cannot open a window: {error}") from error
        opened.callback(window.close)
        if not window.is_locked:
            log.warning("this screen does not say when a frame is shown, so flashes are timed by the clock")
        opened.callback((voice := Voice(settings.voice, sample)).close)
        opened.callback((texts := PersonTexts(files.folder)).close)
        composer = Composer(settings, texts, voice, CarerCommand(settings.command, files.folder))
        notice = _notice(window, settings, files, texts, f"{composer.editor.draft}{sample}")
        # A real person's flashes must not be foreseeable. A simulation is seeded, anew for each of its sittings.
        seed = None if sentence is None else files.count_models()
        if sentence is not None:
            person = Thread(target=simulate_person, args=(Script(composer, sentence, stop), seed, leaving := Event()))
            person.start()
            opened.callback(person.join)
            opened.callback(leaving.set)
        opened.callback((link := BackEndStreams(host)).close)
        if back_end:
            back_end.start()
            opened.callback(back_end.close)
        Conversation(window, link, settings, composer, stop, Random(seed)).run(notice, is_attended=sentence is None)
        log.info("%d of the %d frames during flashing were dropped", window.n_dropped, window.n_frames)
    print(" ".join([*composer.spoken, composer.editor.text]))


def _notice(window: "Window", settings: Settings, files: PersonFiles, texts: PersonTexts, more: str) -> str:
    """What the carer should mend, although the person can write without it. more: further text that may be shown."""
    lettering, notices = window.painter.lettering, [texts.notice, files.disk_notice()]
    shown = "".join([*settings.grid, *settings.labels.values(), *texts.phrases(), *filter(str.isalpha, more)])
    if missing := lettering.missing(shown):
        names = ", ".join(unicodedata.name(letter, "?").lower() for letter in missing[:2])
        notices.append(f"No font has {len(missing)} of the letters, such as {names}. Install one, such as Noto Sans.")
    if lettering.lacks_font:
        notices.append(f"The font {settings.font} is not installed, so another is used.")
    if window.lacks_screen:
        notices.append(f"There is no monitor number {settings.screen}, so the first is used.")
    if UNDO not in main_page(settings, []).symbols:
        notices.append(f"The grid has no cell {UNDO}. You can add it to the grid in the settings.")
    return " ".join(filter(None, notices))
