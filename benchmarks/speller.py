"""The whole live speller, from LSL to LSL: the delay of a decision, memory, and cost as the signal grows."""

import json
import os
import socket
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

import p300flow
from live import SENDER, sender_arguments
from loopback import loopback_configuration
from p300flow.cli.tables import as_table
from p300flow.io.sources.simulator import Simulator
from processes import Command, noting_stolen_time

BLOCKS_A_SECOND = 32
SIZES = ((32, 512), (320, 512), (32, 5120), (256, 2048))
MONITOR_PORT = 7950
USUAL_LETTERS, OTHER_LETTERS = 40, 10


class Delays(NamedTuple):
    """Milliseconds from the push of each decision's last sample until it leaves, and until the sender has it."""

    left: np.ndarray
    heard: np.ndarray

    def cells(self):
        return [f"{own:.1f}" for own in (np.median(self.left), np.percentile(self.left, 90), np.median(self.heard))]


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


def last_samples_needed(recording):
    """For each trial, the sample that completes its last epoch."""
    factor = round(recording.rate / 40)
    firsts = np.array([round(trial.flashes[-1].onset * recording.rate) for trial in recording.trials()]) / factor
    return (np.ceil(firsts).astype(int) + round(0.8 * recording.rate / factor) - 1) * factor


def play(folder, n_channels, rate, n_letters, watch, *options, singly=False):
    """The decisions' delays, and what `watch` made of the run."""
    p300flow.train(person("AZ5H", n_channels, rate, repetitions=4, sitting=0)).save(folder / "person.model")
    recording = person("E" * n_letters, n_channels, rate, repetitions=1, sitting=1)
    block = round(rate / BLOCKS_A_SECOND)
    session, settings = sender_arguments(folder, recording, speed=1, block=block, singly=singly)
    run = Command(["run", "openvibe-lsl", "--model", "person.model", "--json", *options], cwd=folder)
    sender = Command([session, settings], program=SENDER)
    try:
        sender.wait_for_log("began at")
        ends_at = time.monotonic() + len(recording.signal) / rate
        watched = watch(run)
        # Polling for the end would take the processor from what is being timed.
        time.sleep(max(0, ends_at - time.monotonic()))
        sender.wait_for_log("finished")
        sender.wait_for_lines(2 * n_letters)
        assert [own["flashes"] for own in run.stop().decisions] == [12] * n_letters
    finally:
        run.kill()
        sender.kill()
    pushed = np.load(f"{session}.pushed.npy")[last_samples_needed(recording) // block]
    # A reply is a row and then a column.
    replies = [json.loads(line) for line in sender.out_lines[1::2]]
    left, heard = (1000 * ([reply[key] for reply in replies] - pushed) for key in ("stamp", "heard"))
    assert left.min() > 0, "a decision left before the sample that was thought to be its last"
    return Delays(left, heard), watched


def load(run):
    time.sleep(3)
    return 100 * run.cpu_over(8), run.memory()


def stall_the_monitor(_run):
    browser = socket.create_connection(("127.0.0.1", MONITOR_PORT))
    browser.sendall(b"GET /state HTTP/1.1\r\nHost: localhost\r\n\r\n" * 200)
    return browser


def main(folder):
    os.environ["LSLAPICFG"] = loopback_configuration(folder)
    runs = [play(folder, *size, USUAL_LETTERS if size == SIZES[0] else OTHER_LETTERS, load) for size in SIZES]
    runs.append(play(folder, *SIZES[0], OTHER_LETTERS, load, singly=True))
    names = [*("{} channels at {} Hz".format(*size) for size in SIZES), "the first, pushed sample by sample"]
    usual = runs[0][1][0]
    rows = [
        (name, *delays.cells(), f"{cpu:.1f}", f"{cpu / usual:.1f}", f"{memory:.0f}")
        for name, (delays, (cpu, memory)) in zip(names, runs, strict=True)
    ]
    stalled, browser = play(folder, *SIZES[0], OTHER_LETTERS, stall_the_monitor, "--monitor", MONITOR_PORT)
    browser.close()
    rows.append(("the first, with a stalled browser", *stalled.cells(), "", "", ""))
    columns = ("", "leaves, ms", "9 in 10, ms", "heard, ms", "CPU, %", "times the first", "PSS, MiB")
    print(as_table(columns, rows))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, noting_stolen_time():
        main(Path(scratch))
