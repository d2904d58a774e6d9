import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


@pytest.mark.slow
def test_the_wheel_works_outside_the_checkout(start, tmp_path):
    """The wheel goes into an environment of its own, which borrows only the dependencies."""
    project = tmp_path / "project"
    for name in ("nodes", "graphs"):
        shutil.copytree(ROOT / name, project / name)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, project)
    subprocess.run([sys.executable, "-m", "build", "--no-isolation", "-o", tmp_path, project], check=True)
    shutil.rmtree(project)

    environment = tmp_path / "environment"
    places = sysconfig.get_paths("venv", {"base": environment, "platbase": environment})
    python = Path(places["scripts"], Path(sys.executable).name)
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", environment], check=True)
    install = ["--python", python, "install", "--no-index", "--no-deps", *tmp_path.glob("*.whl")]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    Path(places["purelib"], "borrowed.pth").write_text(sysconfig.get_path("purelib"))

    where = start("-c", "import p300flow; print(p300flow.__file__)", program=[python]).finish()
    assert where.out.startswith(str(environment))
    assert start("demo", program=[python.with_stem("p300flow")]).finish().out == "HELLO_WORLD\n"
