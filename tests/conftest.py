import os
import shutil
import socket
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from loopback import loopback_configuration

# Before anything can load liblsl or a BLAS, here or in a child process.
_scratch = tempfile.TemporaryDirectory()
os.environ["LSLAPICFG"] = loopback_configuration(_scratch.name, int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]))
os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["PYTHONPATH"] = str(Path(__file__).parent.resolve())

import pytest
from filelock import FileLock
from hypothesis import settings

import p300flow
from forked_command import ForkedCommand
from live import SENDER, sender_arguments
from people import DATA, PEOPLE
from processes import Command

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests on real recordings count as slow, so `make test` is the same with those or without.

    Tests that run in real time go first, so that no worker is left with a long one at the end.
    """
    for item in items:
        if "data" in item.fixturenames:
            item.add_marker(pytest.mark.slow)
        if os.name != "posix" and item.get_closest_marker("posix"):
            item.add_marker(pytest.mark.skip(reason="it needs POSIX"))
    items.sort(key=lambda item: [name not in item.fixturenames for name in ("screen", "send", "start")])


@pytest.fixture(scope="session")
def data():
    if not DATA.is_dir():
        pytest.skip(f"no real recordings at {DATA}; set P300FLOW_DATA")
    return DATA


@pytest.fixture(scope="session")
def calibration():
    return p300flow.simulate("QUICK_FOX5")


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """Trains each model once for all the workers of a run."""
    folder = tmp_path_factory.getbasetemp()
    folder = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder

    def trained(name, recordings, graph="default"):
        path = folder / f"{name}-{graph}.model"
        with FileLock(path.with_suffix(".lock")):
            if not path.exists():
                p300flow.train(recordings, graph=graph).save(path)
        return path

    return trained


@pytest.fixture(scope="session")
def model_file(trained, calibration):
    return trained("simulated", calibration)


@pytest.fixture(scope="session")
def model(model_file):
    return p300flow.Model.load(model_file)


@pytest.fixture(scope="session")
def real_model(data, trained):
    """The path of a model of one of the six people."""
    return lambda name, graph="default": trained(name, PEOPLE[name].calibration, graph)


@pytest.fixture
def start(tmp_path):
    """Starts commands in a scratch folder, and ends whatever is left of them after the test."""
    commands = []

    def start(*arguments, **options):
        commands.append(Command(arguments, cwd=tmp_path, **options))
        return commands[-1]

    yield start
    for command in commands:
        command.kill()


@pytest.fixture
def cli(start, tmp_path):
    """Runs `p300flow` to its end."""
    if sys.platform == "linux":
        return lambda *arguments: ForkedCommand(arguments, tmp_path)
    return lambda *arguments: start(*arguments).finish()


@pytest.fixture
def send(start, tmp_path):
    """Starts an LSL sender that plays a recording."""

    def send(recording, marker_list=None, prefix=(), **options):
        return start(*sender_arguments(tmp_path, recording, marker_list, **options), program=(*prefix, *SENDER))

    return send


@pytest.fixture
def speller(start, model_file):
    """Starts a live graph with the simulated person's model."""
    return lambda *arguments, graph="openvibe-lsl": start("run", graph, "--model", model_file, "--json", *arguments)


@pytest.fixture(scope="session")
def word():
    return p300flow.simulate("YES", sitting=1)


@pytest.fixture
def free_ports():
    def free_port():
        with socket.create_server(("127.0.0.1", 0)) as probe:
            return probe.getsockname()[1]

    return free_port


@pytest.fixture
def port(free_ports):
    return free_ports()


@pytest.fixture
def browser():
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("chromium and chromedriver are not installed")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    quiet = ("background-networking", "component-update", "sync", "quic", "gpu", "dev-shm-usage")
    for argument in ("--headless", "--no-first-run", *(f"--disable-{feature}" for feature in quiet)):
        options.add_argument(argument)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


@pytest.fixture
def installed(tmp_path):
    """The Python of an environment that has the wheel, and borrows only the dependencies."""
    project = tmp_path / "project"
    for name in ("nodes", "graphs"):
        shutil.copytree(Path(__file__).parents[1] / name, project / name)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(Path(__file__).parents[1] / name, project)
    subprocess.run([sys.executable, "-m", "build", "--no-isolation", "-o", tmp_path, project], check=True)
    shutil.rmtree(project)

    environment = tmp_path / "environment"
    places = sysconfig.get_paths("venv", {"base": environment, "platbase": environment})
    python = Path(places["scripts"], Path(sys.executable).name)
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", environment], check=True)
    install = ["--python", python, "install", "--no-index", "--no-deps", *tmp_path.glob("*.whl")]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    Path(places["purelib"], "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    return python
