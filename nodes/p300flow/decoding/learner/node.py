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
from p300flow.decoding.learner.learning import Learning, State, first_update
from p300flow.decoding.learner.phases import LearningPhase, first_phase, phase_after_replacing
from p300flow.decoding.learner.trials import TrialCollector
from p300flow.decoding.model.model import Decoder, Model
from p300flow.decoding.trainable import Teacher
from p300flow.decoding.training.fitting import one_thread
from p300flow.decoding.training.training import fit_model
from p300flow.io.formats.xdf_writer import XdfWriter
from p300flow.server.errors import InputError, pasteable
from p300flow.server.files import create_new
from p300flow.server.findings import Finding, note
from p300flow.server.frames import End, Frame
from p300flow.server.graph.graph_file import graph_from_document
from p300flow.server.node import Natural
from p300flow.server.plain import decode_array, encode_array
from p300flow.trials.frames import Train, TrialStart
from p300flow.trials.learning_frames import Review, Update

log = logging.getLogger(__name__)

# Signal beyond a trial's last epoch, for a resampler and a decimator to look ahead in.
SPARE_SECONDS = 0.7


class Learner(Teacher):
    """Refits the decoder on recent letters, and hands each new model to the source.

    A first calibration is recorded beside its model, and fitted as `train` would fit that recording.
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
        self._writer = XdfWriter(str(Path(self.model_path or "calibration").with_suffix(".xdf")))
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
        self._learning = Learning(self._graph, self._phase, self.start, self.learn, self.letters, self._fit_first)
        self._trials.response_seconds = min(self.response_seconds(), 30.0)
        if self._is_recording():
            log.info("there is no model, so this run calibrates first: let the person copy some letters")
        elif self.start is None:
            log.info("there is no model, so the first letters are learnt from, and are typed later as corrections")
        self._note_findings()

    def process(self, frame: Frame, port: str) -> Iterator[Frame]:
        if port == "signal":
            self._record(frame, port)
        if not self._learning.state.is_untrained:
            self._trials.raw = None
        for event in self._trials.see(frame, port):
            self._record(event, "events")
            self._is_train_due |= isinstance(event, Train)
            if isinstance(event, TrialStart) and (steering := event.steering):
                if steering.n_models > self._learning.state.update.n_replaced:
                    self._learning.replace_model(steering)
                    self._note_findings()
            elif isinstance(event, Review):
                yield from self._review(event)
            elif isinstance(event, End):
                self._finish()

    def what_it_has_learnt(self) -> bytes:
        return msgspec.msgpack.encode(self._learning.state, enc_hook=encode_array)

    def resume_with(self, learnt: bytes) -> list[Update]:
        self._learning.state = msgspec.msgpack.decode(learnt, type=State, dec_hook=decode_array)
        self._note_findings()
        return [self._learning.state.update]

    def close(self) -> None:
        self._writer.close()

    def _review(self, review: Review) -> list[Update]:
        learning, state, trial = self._learning, self._learning.state, self._trials.take()
        before, is_train_due, self._is_train_due = state.current, self._is_train_due, False
        # After a restart, the reviews since the checkpoint come again.
        if review.serial <= state.update.serial:
            return []
        try:
            with one_thread(), _quietly():
                if trial:
                    learning.take_trial(trial)
                if is_train_due:
                    learning.end_calibration()
                if review.before_spelling:
                    learning.before_spelling()
        except InputError as error:
            kept = f" The recording is kept as {self._writer.path}; more letters can follow" * self._is_recording()
            log.error("training failed: %s.%s", error, kept)
            self.facts["failed_trainings"] = self.facts.get("failed_trainings", 0) + 1
        if state.current is not before and state.current:
            self._announce(state.current, is_first=before is None)
        self._note_findings()
        state.update = replace(state.update, serial=review.serial)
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
        if self._is_recording() and self._writer.size:
            log.warning(
                "the run ended before training; `p300flow train %s` can still use it", pasteable(self._writer.path)
            )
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
            is_recorded = self._writer.size and state.update.model == 1
            log.info("saved the model as %s%s", path, f", and its recording as {self._writer.path}" * bool(is_recorded))
        state.own_file = None if is_final else path

    def _is_recording(self) -> bool:
        return self._learning.state.is_untrained and self._learning.state.phase is LearningPhase.CALIBRATING

    def _record(self, frame: Frame, port: str) -> None:
        try:
            if self._is_recording():
                self._writer.write(frame, port)
        except OSError as error:
            self.counts["frames not recorded"] += 1
            if self.counts["frames not recorded"] == 1:
                log.error("cannot record the calibration to %s: %s", self._writer.path, error.strerror)
                self.findings["recording"] = Finding(
                    f"The calibration's recording is losing frames ({error.strerror})."
                )

    def _fit_first(self) -> Decoder:
        # Here, since most runs never calibrate, and the file readers take 2 MiB.
        from p300flow.io.formats.reading import read

        self._writer.close()
        return fit_model(self._graph, read(self._writer.path), keeps_flat=self.learn).decoder_for(self._graph)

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
    logger = logging.getLogger("p300flow.decoding")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)
