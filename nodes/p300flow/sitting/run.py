"""Opens the speller's window, with a back end unless it joins one."""

import logging
import os
from contextlib import ExitStack
from threading import Event, Thread

from p300flow.core.errors import RunError
from p300flow.sitting.back_end import BackEnd
from p300flow.sitting.person import PersonFiles
from p300flow.speller.settings import Settings

log = logging.getLogger(__name__)


def run_speller(
    files: PersonFiles,
    settings: Settings,
    back_end: BackEnd | None,
    stop: Event,
    *,
    host: str | None,
    sentence: str | None,
    full_screen: bool,
) -> None:
    """host: the back end's machine, or None for any. sentence: what a simulated person types, if there is to be one."""
    os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
    import pygame

    from p300flow.sitting.simulated_person import Script, simulate_person
    from p300flow.speller.conversation import Conversation
    from p300flow.speller.link import Link
    from p300flow.speller.message import Message
    from p300flow.speller.window import Window

    message = Message(files.message(), files.save_message)
    with ExitStack() as opened:
        try:
            window = Window(settings, full_screen=full_screen)
        except pygame.error as error:
            raise RunError(f"cannot open a window: {error}") from error
        opened.callback(window.close)
        if not window.is_locked:
            log.warning("this screen does not say when a frame is shown, so flashes are timed by the clock")
        if sentence is not None:
            person = Thread(target=simulate_person, args=(Script(message, sentence, stop), leaving := Event()))
            person.start()
            opened.callback(person.join)
            opened.callback(leaving.set)
        opened.callback((link := Link(host)).close)
        if back_end:
            back_end.start()
            opened.callback(back_end.close)
        Conversation(window, link, settings, message, files.phrases, stop).run(is_attended=sentence is None)
        log.info("%d of the %d frames during flashing were dropped", window.n_dropped, window.n_frames)
    print(message.text)
