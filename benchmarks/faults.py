"""Kills and freezes processing nodes at seeded random moments while a real recording plays over LSL."""

import os
import random
import signal
import statistics
import sys
import tempfile
import time
from pathlib import Path

import p300flow
from live import SENDER, replied_cells, sender_arguments
from loopback import loopback_configuration
from people import PEOPLE
from processes import Command

FAULTS = 100
SPEED = 5
# More in a row, and the supervisor would rightly give the node up.
MOST_FOR_ONE_NODE = 4


def play(folder, recording, disturb):
    run = Command(["run", "openvibe-lsl", "--model", "person.model", "--json"], cwd=folder)
    sender = Command(sender_arguments(folder, recording, speed=SPEED), program=SENDER)
    try:
        run.wait_for_log("ready: ")
        disturb(run, sender)
        sender.wait_for_log("finished")
        sender.wait_for_lines(2 * len(recording.trials()))
        assert run.stop().status == 0
        return run.decisions, replied_cells(sender)
    finally:
        run.kill()
        sender.kill()


def main(n_faults=FAULTS):
    chance, faults, returns = random.Random(0), [], []

    def disturb(run, sender):
        victims = sorted(run.nodes().keys() - {"eeg", "out"}) * MOST_FOR_ONE_NODE
        chance.shuffle(victims)
        while victims and len(faults) < n_faults and "finished" not in sender.err:
            name, kind = victims.pop(), chance.choice(["kill", "kill", "kill", "short freeze", "freeze"])
            faults.append(kind)
            process, times = run.nodes()[name], run.err.count(f"[{name}] running again")
            began = time.monotonic()
            process.send_signal(signal.SIGKILL if kind == "kill" else signal.SIGSTOP)
            if kind == "short freeze":
                time.sleep(chance.uniform(0.2, 1.5))
                process.resume()
            else:
                run.wait_for_log(f"[{name}] running again", times + 1)
            if kind == "kill" and not times:
                returns.append(time.monotonic() - began)
            time.sleep(chance.uniform(0, 0.5))

    with tempfile.TemporaryDirectory() as folder:
        os.environ["LSLAPICFG"] = loopback_configuration(folder)
        p300flow.train(PEOPLE["bci2000"].calibration).save(Path(folder, "person.model"))
        (recording,) = p300flow.read(PEOPLE["bci2000"].test[0])
        expected, outcomes = play(folder, recording, lambda *_: None), []
        while len(faults) < n_faults:
            outcomes.append(play(folder, recording, disturb))

    def essence(outcome):
        return [(own["trial"], own["index"], own["flashes"]) for own in outcome[0]], outcome[1]

    n_differing = sum(essence(outcome) != essence(expected) for outcome in outcomes)
    print(
        f"{len(faults)} faults ({faults.count('kill')} kills) over {len(outcomes)} runs of {len(expected[1])} letters"
    )
    print(f"runs with a missing, repeated or changed decision: {n_differing}")
    print(f"back after a first kill: median {statistics.median(returns):.2f} s, slowest {max(returns):.2f} s")
    return n_differing


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
