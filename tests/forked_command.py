"""Runs `p300flow` in a process that is forked from one which has made its imports, which take most of its time."""

import multiprocessing
import os
import sys
import tempfile
from pathlib import Path

from p300flow.cli.app import COMMANDS
from processes import Output

_FORKING = multiprocessing.get_context("forkserver" if sys.platform == "linux" else "spawn")
_FORKING.set_forkserver_preload([__name__, "scipy.io", "pyxdf", *(f"p300flow.cli.{name}" for name in COMMANDS)])


class ForkedCommand(Output):
    """A command that has ended."""

    def __init__(self, arguments, folder):
        with tempfile.TemporaryDirectory() as scratch:
            outputs = Path(scratch, "out"), Path(scratch, "err")
            process = _FORKING.Process(target=_run, args=([*map(str, arguments)], folder, dict(os.environ), outputs))
            process.start()
            try:
                process.join()
            finally:
                process.kill()
            self.status = process.exitcode
            self.out_lines, self.err_lines = (path.read_text("utf-8").splitlines(keepends=True) for path in outputs)


def _run(arguments, folder, environment, outputs):
    from p300flow.cli.app import main

    for descriptor, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), descriptor)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    tempfile.tempdir = None
    sys.argv = ["p300flow", *arguments]
    try:
        main()
    finally:
        # Such as joblib's workers, which an ordinary exit ends and this one would wait for.
        for child in multiprocessing.active_children():
            child.terminate()
