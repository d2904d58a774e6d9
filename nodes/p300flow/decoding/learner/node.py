"""The node that learns during a run. It watches the source and the epocher, and no decision passes through it."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from p300flow.decoding.epocher import Epocher
from p300flow.decoding.learner.base import BaseLearner
from p300flow.decoding.learner.learning import Learning, State, first_update
from p300flow.decoding.learner.phases import LearningPhase, first_phase, phase_after_replacing
from p300flow.decoding.learner.refitted_nodes import keep_networks
from p300flow.decoding.learner.trials import TrialCollector
from p300flow.decoding.model.estimate import Decoder
from p300flow.decoding.model.model import Model
from p300flow.decoding.model.notes import ModelNotes, given_decoder
from p300flow.decoding.training.fitting import one_thread
from p300flow.decoding.training.training import fit_model
from p300flow.server.errors import InputError, pasteable
from p300flow.server.files import create_new
from p300flow.server.findings import Finding, note
from p300flow.server.frames import End, Frame, Revision
from p300flow.server.graph.graph_file import graph_from_document
from p300flow.server.node import AUX, Natural, Output
from p300flow.server.plain import decode_array, encode_array
from p300flow.trials.frames import Train
from p300flow.trials.learning_frames import Review, Update
from p300flow.trials.recording import Recording

log = logging.getLogger(__name__)

# Signal beyond a trial's last epoch, for a resampler and a decimator to look ahead in.
SPARE_SECONDS = 0.7


class Learner(BaseLearner):
    """Refits the decoder on recent letters, and hands each new model to the source.

    A first calibration is fitted as `train` would fit a recording of it, which a subclass makes and reads back.
    """

    patience = 900.0
    local_parameters = ("graph", "model_path")

    graph: dict[str, Any]
    start: Decoder | None = None
    learn: bool = False
    letters: Natural | None = None
    model_path: str | None = None

    def __post_init__(self) -> None:
        self._phase = first_phase(has_model=bool(self.start), learns=self.learn, calibrates=bool(self.letters))
        self._trials = TrialCollector()
        self._is_train_due = False

    def first_update(self) -> Update:
        return first_update(self._phase, has_model=bool(self.start))

    def update_for_a_new_person(self) -> Update:
        return first_update(phase_after_replacing(self._phase, has_model=False, learns=self.learn), has_model=False)

    def response_seconds(self) -> float:
        graph = graph_from_document(self.graph)
        trained = [arrays.get("delay", 0.0) for arrays in self.start.fitted.values()] if self.start else []
        epochers = graph.of_type(Epocher).values()
        ends = (node.offset + node.duration + float(max([node.delay or 0.0, *trained])) for node in epochers)
        # A filter that runs backwards gives nothing until far later.
        looks_ahead = any(node.why_not_live() for node in graph.nodes.values())
        return math.inf if looks_ahead else max(ends, default=1.0) + SPARE_SECONDS

    def open(self) -> None:
        self._graph = graph_from_document(self.graph)
        keep_networks(self._graph, self.start)
        self._learning = Learning(self._graph, self._phase, self.start, self.learn, self.letters, self._fit_first)
        self._trials.response_seconds = min(self.response_seconds(), 30.0)
        if self._is_recording():
            log.info("there is no model, so this run calibrates first: let the person copy some letters")
        elif self.start is None:
            log.info("there is no model, so the first letters are learnt from, and are typed later as corrections")
        if remembered := self.recall("state"):
            self._learning.state = msgspec.msgpack.decode(remembered, type=State, dec_hook=decode_array)
        self._note_findings()

    def record(self, frame: Frame, port: str) -> None:
        """Add a frame of any channels or of events to the first calibration's recording."""
        raise NotImplementedError

    def recording_path(self) -> str | None:
        """Where that recording is, once it holds something."""
        raise NotImplementedError

    def read_recording(self) -> list[Recording]:
        raise NotImplementedError

    def see_revision(self, revision: Revision) -> None:
        self._trials.waiting.append(revision)

    def process(self, frame: Frame, port: str) -> Iterator[Output]:
        if port in ("signal", AUX) and self._is_recording():
            self.record(frame, port)
        if port == AUX:
            return
        if not self._learning.state.is_untrained:
            self._trials.raw = None
        for event in self._trials.see(frame, port):
            if self._is_recording():
                self.record(event, "events")
            self._is_train_due |= isinstance(event, Train)
            if isinstance(event, Revision):
                self._follow_control(event)
            elif isinstance(event, Review):
                yield from (("events", update) for update in self._review(event))
            elif isinstance(event, End):
                self._finish()

    def _follow_control(self, revision: Revision) -> None:
        """Start again if the model has been replaced or withdrawn. After a restart, earlier revisions come again."""
        state, given = self._learning.state, ModelNotes.of(revision).given
        if given != state.given and revision.number > state.revision:
            self._learning.replace_model(given_decoder(revision) if given else self.start)
            self._learning.state.given, self._learning.state.revision = given, revision.number
            self._remember_state()
            self._note_findings()

    def _remember_state(self) -> None:
        """The letters are too large for a checkpoint each second."""
        self.remember("state", msgspec.msgpack.encode(self._learning.state, enc_hook=encode_array))

    def _review(self, review: Review) -> list[Update]:
        learning, state, trial = self._learning, self._learning.state, self._trials.take()
        before, is_train_due, self._is_train_due = state.current, self._is_train_due, False
        # After a restart, the reviews since the checkpoint come again. The last may not have been answered.
        if review.serial <= state.update.serial:
            return [state.update] * (review.serial == state.update.serial)
        try:
            with one_thread(), _quietly():
                if trial:
                    learning.take_trial(trial)
                if is_train_due:
                    learning.end_calibration()
                if review.before_spelling:
                    learning.before_spelling()
        except InputError as error:
            kept = f" The recording is kept as {self.recording_path()}; more letters can follow" * self._is_recording()
            log.error("training failed: %s.%s", error, kept)
            self.facts["failed_trainings"] = self.facts.get("failed_trainings", 0) + 1
        if state.current is not before and state.current:
            self._announce(state.current, is_first=before is None)
        self._note_findings()
        state.update = replace(state.update, serial=review.serial)
        self._remember_state()
        return [state.update]

    def _announce(self, decoder: Decoder, *, is_first: bool) -> None:
        state, estimate = self._learning.state, decoder.estimate
        is_calibrated = not estimate.self_labelled and (is_first or decoder is state.refitted)
        self._save(decoder, is_final=is_calibrated)
        if estimate.self_labelled:
            self.counts["letters learnt from"] = state.n_learnt
        if is_first or is_calibrated:
            for warning in estimate.warnings:
                log.warning("%s", warning)
            log.info("%s", estimate.report())

    def _finish(self) -> None:
        state = self._learning.state
        if self._is_recording() and (recording := self.recording_path()):
            log.warning("the run ended before training; `p300flow train %s` can still use it", pasteable(recording))
        elif self.model_path and state.phase is LearningPhase.SEARCHING:
            log.warning("no response was found, so there is no model to save")
        elif state.current and not state.update.model:
            self._save(state.current, is_final=True)

    def _save(self, decoder: Decoder, *, is_final: bool) -> None:
        if self.model_path is None:
            return
        state = self._learning.state
        try:
            path = str(create_new(Path(self.model_path))) if is_final or not state.own_file else state.own_file
            Model(self._graph, decoder.montage, decoder.fitted, decoder.estimate).save(path)
        except (OSError, InputError) as error:
            log.error("the model could not be saved, but spelling goes on: %s", error)
            return
        if path != state.own_file:
            recording = self.recording_path() if state.update.model == 1 else None
            log.info("saved the model as %s%s", path, f", and its recording as {recording}" * bool(recording))
        state.own_file = None if is_final else path

    def _is_recording(self) -> bool:
        return self._learning.state.is_untrained and self._learning.state.phase is LearningPhase.CALIBRATING

    def _fit_first(self) -> Decoder:
        return fit_model(self._graph, self.read_recording(), keeps_flat=self.learn).decoder_for(self._graph)

    def _note_findings(self) -> None:
        state = self._learning.state
        if (withheld := state.update.withheld) and withheld.kind == "training_failed":
            finding: Finding | None = Finding(f"T{withheld.sentence[1:]}. More letters can follow.", True)
        elif state.phase is LearningPhase.CALIBRATING:
            finding = Finding("Calibrating: no letter is typed until the calibration is over.")
        elif state.current is None:
            finding = Finding("Learning the person's response: letters are typed once it has been found.")
        else:
            finding = state.current.estimate.finding()
        note(self.findings, "calibration", finding)


@contextmanager
def _quietly() -> Iterator[None]:
    """The learner runs copies of nodes, whose warnings the real ones have given already."""
    loggers = [logging.getLogger(f"p300flow.{part}") for part in ("signal", "decoding.features", "server.worker")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
