"""p300flow beside ezmsg, dora-rs and bare ZeroMQ, interleaved. The argument is the Python that has the first two."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from scipy.signal import butter, sosfilt

from chains import work
from p300flow.cli.tables import as_table
from processes import Command, noting_stolen_time

ROUNDS = 5
PACED_CHUNKS, UNPACED_CHUNKS = 640, 20_000
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
TOGETHER = ", one process"
MEASURES = ("median delay, ms", "CPU, %", "memory, MiB", "first output, s", "chunks a second")


def run(python, chain, n_chunks, pace):
    """When chunks were sent and received, in seconds from the launch, and the load half-way."""
    script = Path(__file__).resolve().parent / "chains" / f"with_{chain.removesuffix(TOGETHER)}.py"
    env = ONE_THREAD | {"ONE_PROCESS": str(int(chain.endswith(TOGETHER)))}
    with tempfile.TemporaryDirectory() as scratch:
        folder, launched, load = Path(scratch), time.monotonic(), None
        command = Command([script, folder, n_chunks, pace], program=[python], env=env)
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


def paced(python, chain):
    sent, received, load = run(python, chain, PACED_CHUNKS, "paced")
    return 1000 * np.median((received - sent)[128:]), *load, received[0]


def throughput(python, chain):
    _, received, _ = run(python, chain, UNPACED_CHUNKS, "unpaced")
    return (len(received) - 1) / (received[-1] - received[0])


def measure_round(pythons):
    """A row of measures for each chain. Like runs follow each other, so that the machine drifts least between them."""
    return np.column_stack(
        [[measure(python, chain) for chain, python in pythons.items()] for measure in (paced, throughput)]
    )


def table_row(name, values):
    return name, *(f"{value:.0f}" if value > 99 else f"{value:.2f}" for value in values)


def main(peers_python, n_rounds=ROUNDS):
    pythons = {"p300flow": sys.executable, "ezmsg": peers_python, "bare_zeromq": sys.executable}
    # dora looks for its peers by multicast, which must not reach a network.
    if [name for name, interface in psutil.net_if_stats().items() if interface.isup] == ["lo"]:
        pythons["dora"] = peers_python
    else:
        print("dora-rs is left out, since this run has a network.")
    pairs = [("p300flow", other) for other in list(pythons)[1:]] + [("p300flow" + TOGETHER, "ezmsg" + TOGETHER)]
    pythons |= {"p300flow" + TOGETHER: sys.executable, "ezmsg" + TOGETHER: peers_python}
    rounds = np.array([measure_round(pythons) for _ in range(int(n_rounds))])
    measured = dict(zip(pythons, rounds.swapaxes(0, 1), strict=True))
    rows = [table_row(chain, np.median(values, axis=0)) for chain, values in measured.items()]
    for ours, other in pairs:
        ratios = measured[ours] / measured[other]
        rows.append(table_row(f"p300flow / {other}", np.median(ratios, axis=0)))
        rows.append(table_row("  least in a round", ratios.min(axis=0)))
        rows.append(table_row("  most in a round", ratios.max(axis=0)))
    print(as_table(("", *MEASURES), rows))


if __name__ == "__main__":
    with noting_stolen_time():
        main(*sys.argv[1:])
