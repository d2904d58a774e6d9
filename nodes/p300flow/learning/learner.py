"""The node that learns during a run. It watches the source, and no decision passes through it."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from p300flow.core.errors import InputError
from p300flow.core.files import create_new
from p300flow.core.findings import Finding, note
from p300flow.core.frames import End, Frame, Review, Train, Update
from p300flow.core.node import Natural, Teacher
from p300flow.core.plain import decode_array, encode_array
from p300flow.formats.xdf_writer import XdfWriter
from p300flow.graph.graph_file import graph_from_document
from p300flow.graph.model import Model
from p300flow.learning.course import Course, Decoder, State, first_update
from p300flow.learning.fitting import one_thread
from p300flow.learning.training import fit_model
from p300flow.learning.trials import Trials
from p300flow.processing.epocher import Epocher

log = logging.getLogger(__name__)

# Signal after the last flash that a first calibration waits for, and that a letter needs beyond its last epoch.
CALIBRATION_SECONDS, SPARE_SECONDS = 1.5, 0.1


class _Saved(msgspec.Struct):
    state: State
    # The file that this run has made for what it learns as it goes, and may therefore replace.
    path: str | None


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
        self._trials = Trials(0.0)
        self._writer = XdfWriter(str(Path(self.model_path or "calibration").with_suffix(".xdf")))
        self._is_train_due = False

    def first_update(self) -> Update:
        return first_update(has_model=self.start is not None, learns=self.learn, letters=self.letters)

    def response_seconds(self) -> float:
        trained = [arrays.get("delay", 0.0) for arrays in self.start.fitted.values()] if self.start else []
        epochers = graph_from_document(self.graph).of_type(Epocher).values()
        ends = (node.offset + node.duration + float(max([node.delay or 0.0, *trained])) for node in epochers)
        least = CALIBRATION_SECONDS if self.first_update().calibrating else 0.0
        return max(least, max(ends, default=0.0) + SPARE_SECONDS)

    def open(self) -> None:
        self._graph = graph_from_document(self.graph)
        self._course = Course(self._graph, self.start, self.learn, self.letters, self._fit_first)
        self._trials.response_seconds = self.response_seconds()
        # Not plain data, so that it is in no checkpoint: it is saved with the state that it belongs to.
        self._own_file: Path | None = None
        if self._is_recording():
            log.info("there is no model, so this run calibrates first: let the person copy some letters")
        elif self.start is None:
            log.info("there is no model, so the first letters are learnt from, and are typed later as corrections")
        self._note_findings()

    def process(self, frame: Frame, port: str) -> Iterator[Frame]:
        if port == "signal":
            self._record(frame, port)
        for event in self._trials.see(frame, port):
            self._record(event, "events")
            self._is_train_due |= isinstance(event, Train)
            if isinstance(event, Review):
                yield from self._review(event)
            elif isinstance(event, End):
                self._finish()

    def what_it_has_learnt(self) -> bytes:
        saved = _Saved(self._course.state, str(self._own_file) if self._own_file else None)
        return msgspec.msgpack.encode(saved, enc_hook=encode_array)

    def resume_with(self, learnt: bytes) -> list[Update]:
        saved = msgspec.msgpack.decode(learnt, type=_Saved, dec_hook=decode_array)
        self._course.state, self._own_file = saved.state, Path(saved.path) if saved.path else None
        self._note_findings()
        return [saved.state.update]

    def close(self) -> None:
        self._writer.close()

    @one_thread()
    def _review(self, review: Review) -> list[Update]:
        course, trial, is_train_due, self._is_train_due = self._course, self._trials.take(), self._is_train_due, False
        before = course.state.current
        # After a restart, the reviews since the checkpoint come again.
        if review.serial <= course.state.update.serial:
            return []
        try:
            if trial:
                course.take_trial(*trial)
            if is_train_due:
                course.end_calibration()
            if review.before_spelling:
                course.before_spelling()
        except InputError as error:
            kept = f" The recording is kept as {self._writer.path}; more letters can follow" * self._is_recording()
            log.error("training failed: %s.%s", error, kept)
            self.facts["failed_trainings"] = self.facts.get("failed_trainings", 0) + 1
        if course.state.current is not before and course.state.current:
            self._announce(course.state.current, is_first=before is None)
        self._note_findings()
        course.state.update = replace(course.state.update, serial=review.serial)
        return [course.state.update]

    def _announce(self, decoder: Decoder, *, is_first: bool) -> None:
        estimate = decoder.estimate
        if self._course.state.is_on_start and not is_first:
            self._save(decoder, is_final=False)
            return
        if estimate.self_labelled:
            self.counts["letters learnt from"] = self._course.state.n_learnt
        self._save(decoder, is_final=not estimate.self_labelled)
        for warning in estimate.warnings:
            log.warning("%s", warning)
        if is_first or not estimate.self_labelled:
            log.info("%s", estimate.report())

    def _finish(self) -> None:
        state = self._course.state
        if self._is_recording() and self._writer.size:
            log.warning("the run ended before training; `p300flow train %s` can still use it", self._writer.path)
        elif self.model_path and state.current is None and not state.update.calibrating:
            log.warning("no response was found, so there is no model to save")
        elif state.current and not state.update.model:
            self._save(state.current, is_final=True)

    def _save(self, decoder: Decoder, *, is_final: bool) -> None:
        if self.model_path is None:
            return
        try:
            path = create_new(Path(self.model_path)) if is_final or not self._own_file else self._own_file
            Model(self._graph, decoder.montage, decoder.fitted, decoder.estimate).save(path)
        except (OSError, InputError) as error:
            log.error("the model could not be saved, but spelling goes on: %s", error)
            return
        if path != self._own_file:
            is_recorded = self._writer.size and self._course.state.update.model == 1
            log.info("saved the model as %s%s", path, f", and its recording as {self._writer.path}" * bool(is_recorded))
        self._own_file = None if is_final else path

    def _is_recording(self) -> bool:
        return self._course.state.current is None and self._course.state.update.calibrating

    def _record(self, frame: Frame, port: str) -> None:
        try:
            if self._is_recording():
                self._writer.write(frame, port)
        except OSError as error:
            self.counts["frames not recorded"] += 1
            if self.counts["frames not recorded"] == 1:
                log.error("cannot record the calibration to %s: %s", self._writer.path, error.strerror)

    def _fit_first(self) -> Model:
        # Here, since most runs never calibrate, and the file readers take 2 MiB.
        from p300flow.formats.reading import read

        self._writer.close()
        return fit_model(self._graph, read(self._writer.path), keeps_flat=self.learn)

    def _note_findings(self) -> None:
        state = self._course.state
        update, finding = state.update, None
        if update.withheld and update.withheld.kind == "training_failed":
            finding = Finding(f"T{update.withheld.sentence[1:]}. More letters can follow.", True)
        elif update.calibrating:
            finding = Finding("Calibrating: no letter is typed until the calibration is over.")
        elif update.withheld:
            finding = Finding("Learning the person's response: letters are typed once it has been found.")
        elif state.current:
            finding = state.current.estimate.finding()
        note(self.findings, "calibration", finding)
