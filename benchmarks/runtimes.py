"""p300flow beside ezmsg and a bare ZeroMQ chain, interleaved. The argument is the Python that has ezmsg."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.signal import butter, sosfilt

from chains import work
from p300flow.cli.tables import as_table
from processes import Command, noting_stolen_time

ROUNDS = 5
PACED_CHUNKS, UNPACED_CHUNKS = 640, 20_000
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
MEASURES = ("median delay, ms", "CPU, %", "memory, MiB", "first output, s", "chunks a second")


def run(python, chain, n_chunks, pace):
    """When chunks were sent and received, in seconds from the launch, and the load half-way."""
    script = Path(__file__).resolve().parent / "chains" / f"with_{chain}.py"
    with tempfile.TemporaryDirectory() as scratch:
        folder, launched, load = Path(scratch), time.monotonic(), None
        command = Command([script, folder, n_chunks, pace], program=[python], env=ONE_THREAD)
        try:
            command.wait_for((folder / "first").exists)
            if pace == "paced":
                time.sleep(1.5)
                load = 100 * command.cpu_over(6), command.memory()
            command.process.wait(120)
        finally:
            command.kill()
        sent, received = np.load(folder / "sent.npy"), dict(np.load(folder / "received.npz"))
    signal = np.resize(work.BLOCKS, (n_chunks * work.CHUNK, work.CHANNELS))
    sections = butter(work.ORDER, [work.LOW, work.HIGH], "bandpass", fs=work.RATE, output="sos")
    np.testing.assert_allclose(
        received["outputs"], sosfilt(sections, signal, axis=0)[:: work.FACTOR] @ work.WEIGHTS, atol=1e-8
    )
    return sent - launched, received["times"] - launched, load


def measure(python, chain):
    sent, received, load = run(python, chain, PACED_CHUNKS, "paced")
    _, rushed, _ = run(python, chain, UNPACED_CHUNKS, "unpaced")
    return 1000 * np.median((received - sent)[128:]), *load, received[0], (len(rushed) - 1) / (rushed[-1] - rushed[0])


def main(ezmsg_python, rounds=ROUNDS):
    pythons = {"p300flow": sys.executable, "ezmsg": ezmsg_python, "bare_zeromq": sys.executable}
    results = np.median(
        [[measure(python, chain) for chain, python in pythons.items()] for _ in range(int(rounds))], axis=0
    )
    rows = [
        (chain, *(f"{value:.5g}" if value > 99 else f"{value:.2f}" for value in row))
        for chain, row in zip(pythons, results, strict=True)
    ]
    rows += [
        (f"p300flow / {other}", *(f"{own:.2f}" for own in results[0] / results[index]))
        for index, other in enumerate(pythons)
        if index
    ]
    print(as_table(("", *MEASURES), rows))


if __name__ == "__main__":
    with noting_stolen_time():
        main(*sys.argv[1:])
