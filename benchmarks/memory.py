"""Time and memory of training on 64 channels, and memory while eight hours of signal are spelled."""

import json
import resource
import tempfile
import time
from pathlib import Path

import p300flow
from people import PEOPLE
from processes import Command

HOURS = 8
SECONDS_FOR_A_LETTER = 23


def training(folder):
    began = time.monotonic()
    assert Command(["train", *PEOPLE["iib"].calibration, "-o", "iib.model"], cwd=folder).finish().status == 0
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    print(f"training on iib, with its cross-validation: {time.monotonic() - began:.1f} s, {peak:.0f} MiB")


def soak(folder):
    p300flow.train(p300flow.simulate("QUICK_FOX5")).save(folder / "person.model")
    loops = HOURS * 3600 // SECONDS_FOR_A_LETTER // 5 + 13
    nodes = {"eeg": {"type": "simulator", "sitting": 1, "text": "HELLO", "loops": loops}}
    (folder / "graph.json").write_text(json.dumps({"version": 1, "extends": "default", "nodes": nodes}))
    run = Command(["run", "graph.json", "--model", "person.model", "--json"], cwd=folder)
    try:
        for hour in range(1, HOURS + 1):
            run.wait_for(lambda hour=hour: len(run.out_lines) >= hour * (loops - 12) * 5 // HOURS, timeout=600)
            print(f"hour {hour}: {run.memory():.0f} MiB of PSS")
        assert run.finish().status == 0
        assert [decision["trial"] for decision in run.decisions] == list(range(5 * loops))
    finally:
        run.kill()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        training(Path(scratch))
        soak(Path(scratch))
