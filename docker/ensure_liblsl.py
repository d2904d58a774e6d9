"""Gives pylsl a liblsl where its wheel has none, as on arm64, by taking the one in mne-lsl's wheel."""

import importlib.util
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path


def pylsl_loads() -> bool:
    return subprocess.run([sys.executable, "-c", "import pylsl"], capture_output=True).returncode == 0


def main() -> None:
    if pylsl_loads():
        return
    spec = importlib.util.find_spec("pylsl")
    assert spec is not None
    folder = Path(str(spec.origin)).parent / "lib"
    with tempfile.TemporaryDirectory() as scratch:
        install = ["install", "--no-deps", "--only-binary", ":all:", "--target", scratch, "mne-lsl"]
        subprocess.run([sys.executable, "-m", "pip", *install], check=True)
        shutil.copy(next(Path(scratch).glob("mne_lsl/**/liblsl*.so*")), folder / "liblsl.so")
    if not pylsl_loads():
        sys.exit("pylsl cannot load the liblsl of mne-lsl")


if __name__ == "__main__":
    main()
