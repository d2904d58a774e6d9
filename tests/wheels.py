"""Checks that `pip install ".[all,neural]"` needs no compiler, on each system and each Python that the README claims.

pip takes a package's latest version even if that has no wheel. So the versions are chosen as pip would choose them,
and then each of those must have one.
"""

import subprocess
import sys
from itertools import product

PYTHONS = ("3.11", "3.12", "3.13", "3.14")
SYSTEMS = ("x86_64-pc-windows-msvc", "aarch64-apple-darwin", "x86_64-manylinux_2_35")


def resolved(python, system, *arguments, given=""):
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
    return subprocess.run([*command, *target, *arguments], input=given, capture_output=True, text=True)


n_failed = 0
for python, system in product(PYTHONS, SYSTEMS):
    result = resolved(python, system, "pyproject.toml", "--extra", "all", "--extra", "neural")
    if not result.returncode:
        result = resolved(python, system, "-", "--no-deps", "--only-binary", ":all:", given=result.stdout)
    print(f"Python {python} on {system}: {result.stderr if result.returncode else 'all are wheels'}")
    n_failed += bool(result.returncode)
sys.exit(n_failed > 0)
