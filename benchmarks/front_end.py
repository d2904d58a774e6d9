"""Plays recorded letters as a front end would show them: it stops flashing once a letter has been decided.

So the learner never sees a flash that the person would not have seen. Letters that are each a recording of their own
follow one another in one segment, since to the voter a new segment, like a long pause, is silence.
"""

import math
import tempfile
from itertools import count, groupby
from pathlib import Path
from typing import ClassVar, NamedTuple

import numpy as np
from msgspec.structs import replace

from p300flow import Recording, Source, spell
from p300flow.decoding.ends import with_source
from p300flow.decoding.learner.attaching import with_learner
from p300flow.decoding.running.launch import launch
from p300flow.frames import Chunk, Description
from p300flow.server.graph.graph_file import graph_from_document, load_graph
from p300flow.server.graph.registry import NodeSpec
from p300flow.trials.frames import Decision, Flash, Train, TrialEnd, TrialStart, Watermark

PAUSE_SECONDS = 3.0
# A cohort's letter has a second of signal before its first flash, in which the filters forget the join.
TAIL_SECONDS = PAUSE_SECONDS - 1.0
CHUNKS_A_SECOND = 16


class Played(NamedTuple):
    decision: Decision
    target: int | None
    # From its first flash to the next letter's.
    seconds: float


def is_one_letter(recording):
    return len(recording.trials()) == 1


def in_a_row(letters, segment, is_decided):
    """One segment, in which each letter is cut off soon after its decision.

    The next begins at the level where that one ended, since a step would ring on into its epochs.
    """
    n_sent, level = 0, letters[0].signal[0].astype(float)
    for letter in letters:
        origin, rate, cut = n_sent, letter.rate, math.inf
        levelled = replace(letter, signal=letter.signal + (level - letter.signal[0]))
        for frame in levelled.frames(segment, round(rate / CHUNKS_A_SECOND)):
            if isinstance(frame, Description):
                yield from [frame] * (origin == 0)
            elif isinstance(frame, Chunk):
                if frame.start >= cut * rate:
                    break
                n_sent, level = n_sent + len(frame.data), frame.data[-1]
                yield replace(frame, start=origin + frame.start)
            elif cut == math.inf or isinstance(frame, Watermark):
                if isinstance(frame, Flash) and is_decided():
                    frame, cut = TrialEnd(frame.onset), frame.onset + TAIL_SECONDS
                yield replace(frame, onset=origin / rate + frame.onset)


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
        for segment in self._segments():
            for frame in segment:
                if isinstance(frame, TrialStart):
                    if is_calibrating and self.shown and self._is_enough():
                        is_calibrating = False
                        yield Train()
                    self.shown.append([])
                if isinstance(frame, Flash):
                    if self._is_decided():
                        continue
                    self.shown[-1].append(frame.onset)
                if isinstance(frame, TrialStart | TrialEnd) and not is_calibrating:
                    frame = replace(frame, target=None)
                yield frame

    def _segments(self):
        """A recording of several letters keeps its own pauses, and the break after it."""
        numbers = count()
        for are_letters, group in groupby(self.recordings, is_one_letter):
            if are_letters:
                yield in_a_row(list(group), next(numbers), self._is_decided)
            else:
                yield from (own.frames(next(numbers), round(own.rate / CHUNKS_A_SECOND)) for own in group)

    def _is_decided(self):
        return len(self.decisions) == len(self.shown)

    def _is_enough(self):
        return len(self.shown) == self.calibration or (self.obeys and self.decisions[-1].calibration.enough)


def play(recordings, model=None, *, learn=False, calibration=0, obeys=False, save_model=None, settings=None):
    FrontEnd.decisions, FrontEnd.shown = [], []
    source = NodeSpec("front_end:FrontEnd", {"recordings": recordings, "calibration": calibration, "obeys": obeys})
    decoder = model.graph if model else load_graph("default")
    graph = with_source(graph_from_document(decoder.to_document(), settings), source)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "calibration.model") if calibration else save_model
        graph = with_learner(graph, model, learn=learn, calibrate=calibration or None, save_model=path)
        for frame in launch(graph, model, inline=True):
            FrontEnd.decisions += [frame] * isinstance(frame, Decision)
    targets = [trial.target for recording in recordings for trial in recording.trials()]
    seconds = [len(onsets) * np.median(np.diff(onsets)) + PAUSE_SECONDS for onsets in FrontEnd.shown]
    return list(map(Played, FrontEnd.decisions, targets, seconds))


def decided(recordings, model, *, learn=False, settings=None):
    """The decisions: of single letters as a person meets them, and of whole runs as they were recorded."""
    if all(map(is_one_letter, recordings)):
        return [letter.decision for letter in play(recordings, model, learn=learn, settings=settings)]
    return spell(recordings, model, learn=learn, settings=settings, inline=True)


def corrected_cells(decisions):
    """What each trial stands as, once the front end has had all of those decisions."""
    cells = {decision.trial: decision.index for decision in decisions}
    return list((cells | {fix.trial: fix.index for decision in decisions for fix in decision.corrections}).values())
