"""64 channels at 1000 Hz through resample, bandpass and band_power. The argument is the Python that has ezmsg."""

import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from chains import alpha_work as work
from p300flow.cli.tables import as_table
from processes import Command, noting_stolen_time
from runtimes import ONE_THREAD, table_row

ROUNDS, MEASURED_SECONDS = 5, 6
# For the memory: the usual length in seconds of signal, and the multiple of real time at which it plays.
USUAL_SECONDS, SPEED = 60, 10


@contextmanager
def running(python, chain, speed):
    """The chain's command, and a function that waits for its output at that many seconds of signal."""
    script = Path(__file__).resolve().parent / "chains" / f"alpha_with_{chain}.py"
    with tempfile.TemporaryDirectory() as folder:
        command = Command([script, folder, 20 * USUAL_SECONDS, speed], program=[python], env=ONE_THREAD)

        def reach(seconds):
            command.wait_for((path := Path(folder, f"{round(seconds / work.STEP)}.npy")).exists)
            return path

        try:
            yield command, reach
        finally:
            command.kill()


def load(python, chain):
    with running(python, chain, 1) as (command, reach):
        output = reach(5)
        cpu, memory, powers = 100 * command.cpu_over(MEASURED_SECONDS), command.memory(), np.load(output).ravel()
    # ezmsg scales its spectrum in another way, so only ours can be held to the sine's power.
    np.testing.assert_allclose(powers, 200 if chain == "p300flow" else powers.mean(), rtol=0.03)
    assert len(powers) == work.CHANNELS
    return cpu, memory


def main(peers_python, n_rounds=ROUNDS):
    pythons = {"p300flow": sys.executable, "ezmsg": peers_python}
    rounds = np.array([[load(python, chain) for chain, python in pythons.items()] for _ in range(int(n_rounds))])
    ratios = rounds[:, 0] / rounds[:, 1]
    rows = dict(zip(pythons, np.median(rounds, axis=0), strict=True))
    rows |= {"p300flow / ezmsg": np.median(ratios, axis=0), "  least": ratios.min(axis=0), "  most": ratios.max(axis=0)}
    print(as_table(("", "CPU, %", "memory, MiB"), [table_row(*row) for row in rows.items()]))
    with running(sys.executable, "p300flow", SPEED) as (command, reach):
        sizes = [reach(times * USUAL_SECONDS) and command.memory() for times in range(1, 11)]
    print(f"MiB after each {USUAL_SECONDS} s of signal:", " ".join(f"{size:.1f}" for size in sizes))


if __name__ == "__main__":
    with noting_stolen_time():
        main(*sys.argv[1:])
