"""Plays recorded letters as a front end would show them: it stops flashing once a letter has been decided.

So the learner never sees a flash that the person would not have seen.
"""

import tempfile
from pathlib import Path
from typing import ClassVar, NamedTuple

import numpy as np
from msgspec.structs import replace

from p300flow import Recording, Source
from p300flow.decoding.ends import with_source
from p300flow.decoding.learner.attaching import with_learner
from p300flow.decoding.running.launch import launch
from p300flow.server.graph.graph_file import load_graph
from p300flow.server.graph.registry import NodeSpec
from p300flow.trials.frames import Decision, Flash, Train, TrialEnd, TrialStart

PAUSE_SECONDS = 3.0


class Played(NamedTuple):
    decision: Decision
    target: int | None
    # From its first flash to the next letter's.
    seconds: float


class FrontEnd(Source):
    """calibration: the most letters that are sent with their targets. obeys: stop sooner if told that it is enough."""

    recordings: list[Recording]
    calibration: int = 0
    obeys: bool = False

    # The run is inline, so these are up to date after each frame.
    decisions: ClassVar[list] = []
    shown: ClassVar[list] = []

    def frames(self):
        is_calibrating = self.calibration > 0
        for segment, recording in enumerate(self.recordings):
            for frame in recording.frames(segment, round(recording.rate / 16)):
                if isinstance(frame, TrialStart):
                    if is_calibrating and self.shown and self._is_enough():
                        is_calibrating = False
                        yield Train()
                    self.shown.append([])
                if isinstance(frame, Flash):
                    if len(self.decisions) == len(self.shown):
                        continue
                    self.shown[-1].append(frame.onset)
                if isinstance(frame, TrialStart | TrialEnd) and not is_calibrating:
                    frame = replace(frame, target=None)
                yield frame

    def _is_enough(self):
        return len(self.shown) == self.calibration or (self.obeys and self.decisions[-1].calibration.enough)


def play(recordings, model=None, *, learn=False, calibration=0, obeys=False, save_model=None, settings=None):
    """settings: for the default graph, in a run with no model."""
    FrontEnd.decisions, FrontEnd.shown = [], []
    source = NodeSpec("front_end:FrontEnd", {"recordings": recordings, "calibration": calibration, "obeys": obeys})
    graph = with_source(model.graph if model else load_graph("default", settings), source)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "calibration.model") if calibration else save_model
        graph = with_learner(graph, model, learn=learn, calibrate=calibration or None, save_model=path)
        for frame in launch(graph, model, inline=True):
            FrontEnd.decisions += [frame] * isinstance(frame, Decision)
    targets = [trial.target for recording in recordings for trial in recording.trials()]
    seconds = [len(onsets) * np.median(np.diff(onsets)) + PAUSE_SECONDS for onsets in FrontEnd.shown]
    return list(map(Played, FrontEnd.decisions, targets, seconds))


def corrected_cells(decisions):
    """What each trial stands as, once the front end has had all of those decisions."""
    cells = {decision.trial: decision.index for decision in decisions}
    return list((cells | {fix.trial: fix.index for decision in decisions for fix in decision.corrections}).values())
