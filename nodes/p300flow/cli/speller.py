import json
import logging
import os
import socket
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from p300flow.cli.options import Monitor, Settings, parse_settings
from p300flow.cli.results import stop_on_signals
from p300flow.decoding.language.model import check_language, is_built_in, language_text
from p300flow.decoding.language.own_words import read_own_words
from p300flow.decoding.model.pairing import load_pair
from p300flow.io.lsl.library import LOOPBACK, load_pylsl
from p300flow.server.errors import InputError
from p300flow.server.extras import require
from p300flow.server.launcher.status import running_graphs
from p300flow.speller.app.back_end import BackEnd
from p300flow.speller.app.person import PersonFiles, person_folder
from p300flow.speller.app.run import run_speller

log = logging.getLogger(__name__)

# Enough to tell the language by.
SAMPLE_CHARACTERS = 5000


def speller(
    person: Annotated[
        str | None, typer.Option(metavar="NAME", help="Keep this person's model, words, phrases and text.")
    ] = None,
    learn: Annotated[
        bool, typer.Option("--learn", help="With no model yet, start at once and do not calibrate.")
    ] = False,
    calibrate: Annotated[bool, typer.Option("--calibrate", help="Calibrate although there is a model.")] = False,
    model: Annotated[Path | None, typer.Option("--model", help="A model to start with, such as the lab's.")] = None,
    settings_file: Annotated[
        Path | None, typer.Option("--settings", metavar="TOML", help="Use these settings, and not the person's.")
    ] = None,
    settings: Settings = None,
    join: Annotated[bool, typer.Option("--join", help="Use a graph that is running on any machine.")] = False,
    host: Annotated[str | None, typer.Option(metavar="NAME", help="Use the graph on the machine of this name.")] = None,
    peers: Annotated[
        list[str] | None,
        typer.Option("--peer", metavar="ADDRESS", help="Ask this machine, where multicast does not reach."),
    ] = None,
    simulate: Annotated[
        bool, typer.Option("--simulate", help="Let a simulated person type, with no hardware.")
    ] = False,
    text: Annotated[str, typer.Option(help="What the simulated person types.")] = "I want some water",
    window: Annotated[bool, typer.Option("--window", help="Use a window, and not the whole screen.")] = False,
    monitor: Monitor = None,
) -> None:
    """Write and speak with our own speller's window. It starts a graph, or joins one that is running."""
    require("speller", "the speller's window")
    is_asked_to_join = join or host is not None
    if is_asked_to_join and (learn or calibrate or model or settings or monitor or simulate):
        raise InputError("a graph that is joined has its own options, so give those to `p300flow run`")
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as opened:
        files = PersonFiles(person_folder(person, is_simulated=simulate) if person else Path(scratch, "guest"))
        opened.enter_context(files.in_use())
        chosen = files.settings(settings_file)
        # What the decoder would stumble over is read now, while there is someone to tell.
        check_language(chosen.language)
        sample = "" if is_built_in(chosen.language) else language_text(chosen.language)[:SAMPLE_CHARACTERS]
        read_own_words(files.words)
        load_pair("json-lsl", model, parse_settings(settings))
        log.info(f"the files are in {files.folder}" if person else "nothing is kept, since there is no --person")
        if simulate and not os.environ.get("LSLAPICFG"):
            os.environ["LSLAPICFG"] = str(path := Path(scratch, "lsl_api.cfg"))
            path.write_text(LOOPBACK)
        # With a decoder of its own, the window has no business with other machines, and its markers hold the text.
        is_local = not is_asked_to_join and not running_graphs()
        load_pylsl(() if is_local else peers or (), is_local=is_local)
        # These load pylsl, which must have its configuration first.
        from p300flow.speller.app.simulated_person import STREAM
        from p300flow.speller.window.link import visible_back_ends

        back_end, host = None, host or (None if join else socket.gethostname())
        if not is_asked_to_join and visible_back_ends(host):
            if simulate:
                raise InputError("a graph is running already, and would learn from the simulated person: stop it first")
            log.info("joining the graph that is running on this machine, with its own model and options")
        elif not is_asked_to_join:
            own = [f"eeg.signal={STREAM}"] * simulate + [f"eeg.known_peers={json.dumps(['127.0.0.1', *(peers or ())])}"]
            more = [f"--set={setting}" for setting in (*own, *(settings or ()))] + [f"--monitor={monitor}"] * bool(
                monitor
            )
            back_end = BackEnd(files, chosen, more, learn=learn, calibrate=calibrate, start=model)
        sentence = text if simulate else None
        run_speller(
            files,
            chosen,
            back_end,
            stop_on_signals(),
            sample=sample,
            host=host,
            sentence=sentence,
            full_screen=not window,
        )
