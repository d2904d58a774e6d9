"""A simulated person's EEG at a front end that follows the plans, through the whole decoder."""

import json
from typing import ClassVar

import numpy as np

import p300flow
from p300flow.algorithms.simulation import CHANNELS, SimulatedPerson
from p300flow.server.frames import Chunk, Description
from p300flow.trials.frames import Decision, Flash, Plan, TrialEnd, TrialStart, Watermark
from p300flow.trials.layout import DEFAULT_LAYOUT, parse_layout

GRID = parse_layout(DEFAULT_LAYOUT)


class Listener(p300flow.Sink):
    # The run is inline, so the front end sees these at once.
    heard: ClassVar[dict] = {}

    def process(self, frame, port):
        if isinstance(frame, Plan):
            self.heard.update(enumerate(frame.flashes, frame.first))
        self.heard["is decided"] = self.heard.get("is decided") or isinstance(frame, Decision)


class FrontEnd(p300flow.Source):
    targets: list[int]
    interval: float

    def frames(self):
        person, now, heard = SimulatedPerson(256.0, 0, 7), 1.0, Listener.heard
        yield Description(256.0, CHANNELS, "uV")
        for target in self.targets:
            heard.clear()
            yield TrialStart(now, GRID, text="", plan=int(1 / self.interval) + 2)
            for number in range(180):
                if heard.get("is decided"):
                    break
                person.see(now, target in heard[number])
                yield Flash(now, heard[number])
                now += self.interval
                yield Chunk(person.position, person.read(round(256 * now) - person.position))
            yield TrialEnd(now)
            now += 2
            yield Chunk(person.position, person.read(round(256 * now) - person.position))
            yield Watermark(now - 1)


def spell_as_planned(model, folder, interval, n_letters, **voter):
    """Letters that the language does not expect. Gives each one's decision and target."""
    targets = np.random.default_rng(0).integers(26, size=n_letters).tolist()
    nodes = {
        "eeg": {"type": "closed_loop:FrontEnd", "targets": targets, "interval": interval},
        "vote": {"language": "english-basic", **voter},
        "out": {"type": "closed_loop:Listener"},
    }
    (path := folder / "planned.json").write_text(json.dumps({"version": 1, "extends": "default", "nodes": nodes}))
    return list(zip(p300flow.run(path, model, inline=True), targets, strict=True))
