"""`status` and `control` while the temporary folder is full or cannot be written."""

import os
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from helpers import write_graph
from p300flow.server.launcher.status import STALE_SECONDS
from processes import wait_until

pytestmark = pytest.mark.posix


@pytest.fixture
def graph(tmp_path):
    nodes = {"eeg": {"type": "simulator", "speed": 1, "loops": 99}, "epochs": {"type": "epocher"}}
    return write_graph(tmp_path, nodes=nodes, edges=["eeg.signal -> epochs.signal", "eeg.events -> epochs.events"])


@pytest.fixture
def small_folder(start, tmp_path):
    """A tmpfs in a mount namespace of its own, as it is reached from outside."""
    (folder := tmp_path / "small").mkdir()
    mount = ("unshare", "-rm", "sh", "-c", 'mount -t tmpfs -o size=64k small "$0" && echo mounted && exec cat', folder)
    if not shutil.which("unshare") or subprocess.run(mount, input=b"", capture_output=True).returncode:
        pytest.skip("mount namespaces are not allowed here")
    (holder := start(program=mount)).wait_for_lines(1)
    return Path(f"/proc/{holder.process.pid}/root{folder}")


def fill(folder):
    with suppress(OSError), (folder / "ballast").open("ab", buffering=0) as ballast:
        while ballast.write(bytes(4096)):
            pass


def test_a_full_folder_ends_no_run_and_leads_to_no_other(start, cli, graph, small_folder, tmp_path, monkeypatch):
    # This is where `tempfile` would go next.
    monkeypatch.setenv("TEMP", str(tmp_path))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    other = start("run", graph)
    wait_until(lambda: list(tmp_path.glob("p300flow-*/*.json")))
    monkeypatch.setenv("TMPDIR", str(small_folder))
    fill(small_folder)
    for arguments in (["status"], ["control", "set", "epochs.delay=0.1"]):
        refused = cli(*arguments)
        assert (refused.status, "no graph" in refused.err) == (1, True), refused.out + refused.err
    own = start("run", graph, "--name", "own")
    own.wait_for_log("No space left on device")
    assert f"process {own.process.pid} cannot write its status" in cli("control", "set", "epochs.delay=0.1").err
    (small_folder / "ballast").unlink()
    wait_until(lambda: list(small_folder.glob("p300flow-*/*.json")))
    assert cli("control", "set", "epochs.delay=0.1").status == 0
    own.wait_for_log("epochs.delay is 0.1")
    assert (own.stop().status, "epochs.delay" in other.stop().err) == (0, False)
    assert not list(small_folder.glob("p300flow-*/*"))


@pytest.mark.skipif(not shutil.which("prlimit"), reason="it needs prlimit")
def test_a_run_whose_status_has_gone_stale_still_counts(start, cli, graph, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    stale, other = start("run", graph), start("run", graph, "--name", "other")
    wait_until(lambda: len(list(tmp_path.glob("p300flow-*/*.json"))) == 2)
    subprocess.run(["prlimit", "--fsize=0", "--pid", str(stale.process.pid)], check=True)
    (path,) = tmp_path.glob(f"p300flow-*/{stale.process.pid}-*.json")
    wait_until(lambda: (part := path.with_suffix(".part")).exists() and part.stat().st_mtime > path.stat().st_mtime)
    os.utime(path, (path.stat().st_mtime - STALE_SECONDS,) * 2)
    for arguments in (["status", "--check"], ["control", "set", "epochs.delay=0.1"]):
        refused = cli(*arguments)
        assert (refused.status, f"process {stale.process.pid} cannot write" in refused.err) == (1, True), refused.err
    assert cli("control", "set", "epochs.delay=0.2", "--name", "other").status == 0
    other.wait_for_log("epochs.delay is 0.2")
    assert "epochs.delay is 0.1" not in other.err


def test_a_folder_that_cannot_be_made_ends_no_run(start, cli, graph, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(graph))
    run = start("run", graph, "--name", "own")
    run.wait_for_log("Not a directory")
    refused = cli("status")
    assert (refused.status, f"cannot use {graph}" in refused.err) == (1, True), refused.err
    assert run.stop().status == 0
