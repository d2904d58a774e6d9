"""Spells a recording over LSL from inside the image; docker/check-without-engine.sh builds it and calls this."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil

import p300flow
from live import SENDER, replied_cells, sender_arguments
from loopback import loopback_configuration
from processes import Command, is_gone, wait_until


def main(model, file, text):
    (recording,) = p300flow.read(file)
    container = subprocess.check_output(["buildah", "from", "--pull-never", "p300flow"], text=True).strip()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        os.environ["LSLAPICFG"] = loopback_configuration(folder)
        shutil.copy(model, Path(folder, "person.model"))
        inside = (
            "buildah",
            "run",
            "-v",
            f"{folder}:/shared",
            "-e",
            "LSLAPICFG=/shared/lsl-0.cfg",
            container,
            "p300flow",
        )

        def is_healthy():
            return Command(["status", "--check"], program=inside).finish().status == 0

        run = Command(["run", "openvibe-lsl", "--model", "/shared/person.model", "--json"], program=inside)
        sender = None
        try:
            run.wait_for_log("waiting for the EEG")
            assert not is_healthy()
            sender = Command(sender_arguments(folder, recording, speed=6), program=SENDER)
            wait_until(is_healthy)
            sender.wait_for_lines(2 * len(text))
            assert replied_cells(sender) == recording.trials()[0].layout.spell(text)
            sender.kill()
            wait_until(lambda: not is_healthy())
            nodes = list(run.nodes().values())
            launcher = psutil.Process(nodes[0].ppid())
            user = launcher.uids().real
            launcher.terminate()
            assert run.finish().status == 0
            assert all(map(is_gone, nodes))
            print(f"Spelled {run.text} as user {user}; healthy only while data flowed; status 0 on SIGTERM.")
        finally:
            for command in filter(None, (run, sender)):
                command.kill()
            subprocess.run(["buildah", "rm", container], check=True, capture_output=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
