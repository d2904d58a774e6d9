"""The `p300flow` command: its subcommands, and how errors become exit statuses."""

import io
import logging
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from p300flow.cli.help import PlainCommand
from p300flow.cli.logs import set_up_logs
from p300flow.server.errors import InputError, RunError

log = logging.getLogger(__name__)

# In the order of the help. Each is a function in the module of the same name.
COMMANDS = (
    *("demo", "speller", "amplifier", "run", "check", "train", "spell", "evaluate", "sensors", "info"),
    *("streams", "replay", "status", "control", "tap", "keys", "deploy", "export", "connect", "import"),
)


def make_app(command: str = "") -> typer.Typer:
    """With only that command, if there is such a one: loading them all takes time and memory."""
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_options)
    for name in [command] if command in COMMANDS else COMMANDS:
        # `import` is a word of Python's own.
        function = "import_scenario" if name == "import" else name
        app.command(name, cls=PlainCommand)(getattr(import_module(f"p300flow.cli.{function}"), function))
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"p300flow {version('p300flow')}")
        raise typer.Exit


def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Turn the EEG of a P300 speller into text."""


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Windows gives a pipe or a file the local code page, which lacks most of the world's letters.
            encoding = None if stream.isatty() or os.environ.get("PYTHONIOENCODING") else "utf-8"
            # A console that cannot show a symbol must not end the run.
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    set_up_logs()
    # Where `"type": "module:Class"` looks, after the installed packages.
    sys.path.append(os.getcwd())  # noqa: PTH109
    try:
        make_app(*sys.argv[1:2])(prog_name="p300flow")
    except (InputError, RunError) as error:
        log.error("%s", error)
        sys.exit(2 if isinstance(error, InputError) else 1)
