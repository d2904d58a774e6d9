"""The whole live speller, from LSL to LSL: the delay of a decision, memory, and cost as the signal grows."""

import json
import os
import socket
import tempfile
import time
from pathlib import Path

import numpy as np
from msgspec.structs import replace

import p300flow
from live import SENDER, sender_arguments
from loopback import loopback_configuration
from p300flow.algorithms.windows import REACH
from p300flow.cli.tables import as_table
from p300flow.sources.simulator import Simulator
from processes import Command

BLOCKS_A_SECOND = 32
SIZES = ((32, 512), (320, 512), (32, 5120), (256, 2048))
MONITOR_PORT = 7950


def person(text, n_channels, rate, **options):
    """The simulated person's eight channels, mixed into more, each with noise of its own."""
    recording = Simulator(text=text, rate=rate, **options).recording()
    mixing = np.random.default_rng(0).normal(size=(8, n_channels)).astype(np.float32) / 3
    noise = np.random.default_rng(options["sitting"]).standard_normal((len(recording.signal), n_channels), np.float32)
    return replace(
        recording,
        signal=recording.signal.astype(np.float32) @ mixing + noise,
        channels=tuple(f"E{n}" for n in range(n_channels)),
    )


def play(folder, n_channels, rate, n_letters, watch, *options):
    p300flow.train(person("AZ5H", n_channels, rate, repetitions=4, sitting=0)).save(folder / "person.model")
    recording, block = (
        person("E" * n_letters, n_channels, rate, repetitions=1, sitting=1),
        round(rate / BLOCKS_A_SECOND),
    )
    run = Command(["run", "openvibe-lsl", "--model", "person.model", "--json", *options], cwd=folder)
    sender = Command(sender_arguments(folder, recording, speed=1, block=block), program=SENDER)
    try:
        sender.wait_for_log("began at")
        watched = watch(run)
        sender.wait_for_lines(2 * n_letters)
        assert [own["flashes"] for own in run.stop().decisions] == [12] * n_letters
    finally:
        run.kill()
        sender.kill()
    # The last sample needed is the one that completes the last epoch, with the reach of its interpolation.
    began, factor = float(sender.err.split("began at ")[1].split()[0]), round(rate / 40)
    firsts = [round(trial.flashes[-1].onset * rate) / factor for trial in recording.trials()]
    needed = [(int(first) + round(0.8 * rate / factor) - 1 + (REACH if first % 1 else 0)) * factor for first in firsts]
    pushed = began + (np.array(needed) // block + 1) * block / rate
    return 1000 * np.median([json.loads(line)["stamp"] for line in sender.out_lines[::2]] - pushed), watched


def load(run):
    time.sleep(3)
    return 100 * run.cpu_over(8), run.memory()


def stall_the_monitor(_run):
    browser = socket.create_connection(("127.0.0.1", MONITOR_PORT))
    browser.sendall(b"GET /state HTTP/1.1\r\nHost: localhost\r\n\r\n" * 200)
    return browser


def main(folder):
    os.environ["LSLAPICFG"] = loopback_configuration(folder)
    rows = [(size, *play(folder, *size, 10 if size == SIZES[0] else 3, load)) for size in SIZES]
    usual = rows[0][2][0]
    cells = [
        (*size, f"{delay:.1f}", f"{cpu:.1f}", f"{cpu / usual:.1f}", f"{memory:.0f}")
        for size, delay, (cpu, memory) in rows
    ]
    print(as_table(("channels", "Hz", "decision, ms", "CPU, %", "times the first", "PSS, MiB"), cells))
    stalled, browser = play(folder, *SIZES[0], 10, stall_the_monitor, "--monitor", MONITOR_PORT)
    browser.close()
    print(f"The first again, with the monitor and a stalled browser: {stalled:.1f} ms")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
