"""Checks that `pip install ".[all,neural]"` needs no compiler, on each system and each Python that the README claims.

pip takes a package's latest version even if that has no wheel. So the versions are chosen as pip would choose them,
and then each of those must have one.
"""

import os
import subprocess
import sys
from itertools import product

PYTHONS = ("3.11", "3.12", "3.13", "3.14")
SYSTEMS = ("x86_64-pc-windows-msvc", "aarch64-apple-darwin", "x86_64-manylinux_2_35")
# A mirror may list a fresh release at one moment and not at the next. A missing wheel is worded otherwise.
MOST_TRIES = 4


def resolved(python, system, *arguments, given="", environment=None):
    command = [
        sys.executable,
        "-m",
        "uv",
        "pip",
        "compile",
        "--quiet",
        "--no-header",
        "--no-annotate",
        "--system-certs",
    ]
    target = ["--python", sys.executable, "--python-version", python, "--python-platform", system]
    options = {"input": given, "capture_output": True, "text": True, "env": os.environ | (environment or {})}
    return subprocess.run([*command, *target, *arguments], **options)


def why_not_wheels(python, system, extras, environment=None):
    wanted, only_wheels = [f"--extra={own}" for own in extras], ("-", "--no-deps", "--only-binary", ":all:")
    for _ in range(MOST_TRIES):
        result = resolved(python, system, "pyproject.toml", *wanted, environment=environment)
        if not result.returncode:
            result = resolved(python, system, *only_wheels, given=result.stdout, environment=environment)
        if "there is no version of" not in result.stderr:
            break
    return result.stderr if result.returncode else ""


n_failed = 0
for python, system in product(PYTHONS, SYSTEMS):
    problem = why_not_wheels(python, system, ("all", "neural"))
    # On a Mac with Python 3.14, `all` is without it.
    problem += why_not_wheels(python, system, ("onnx",), {"MACOSX_DEPLOYMENT_TARGET": "14.0"})
    print(f"Python {python} on {system}: {problem or 'all are wheels'}")
    n_failed += bool(problem)
sys.exit(n_failed > 0)
