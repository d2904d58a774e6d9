"""Calibration during a live run."""

import logging
import math
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from p300flow.core.conformer import Conformer
from p300flow.core.errors import InputError
from p300flow.core.files import check_destination, create_new
from p300flow.core.findings import Finding, note
from p300flow.core.frames import (
    CALIBRATION,
    Chunk,
    Description,
    End,
    Fitted,
    Flash,
    Frame,
    Gap,
    Train,
    TrialEnd,
    TrialStart,
    Watermark,
)
from p300flow.core.node import Natural, Node, Output
from p300flow.formats.reading import read
from p300flow.formats.xdf_writer import XdfWriter
from p300flow.graph.graph import Graph, Port, unused_name
from p300flow.graph.graph_file import graph_from_document
from p300flow.graph.model import Model
from p300flow.graph.registry import NodeSpec
from p300flow.learning.training import fit_model

log = logging.getLogger(__name__)

# Signal handed to the decoder from before the first letter, enough for its filters to forget how they began.
RUN_UP_SECONDS = 30.0
# Signal after the last flash that training waits for.
RESPONSE_SECONDS = 1.5


def with_calibrator(graph: Graph, model_path: Path, letters: int | None) -> Graph:
    """The graph with a calibrator between its source and its decoder."""
    check_destination(model_path)
    name, decoder = unused_name("calibrate", graph.specs), graph.decoder()
    parameters = {"graph": graph.to_document(), "model_path": str(model_path), "letters": letters}
    feeds = dict(graph.feeds)
    for port in graph.entries():
        if port.node in decoder:
            through = Port(name, graph.kinds[graph.feeds[port]])
            feeds[through], feeds[port] = graph.feeds[port], through
    spec = NodeSpec("p300flow.learning.calibrator:Calibrator", parameters, graph.specs[decoder[0]].host)
    return Graph(graph.specs | {name: spec}, feeds, graph.hosts)


class Calibrator(Node):
    """Records labelled trials in place of passing them on, trains, and then lets the stream through.

    What it has fitted travels down the graph in a Description. While it trains, the links hold what the
    source acquires, so the front end need not wait.
    """

    inputs = {"signal": "signal", "events": "events"}
    outputs = {"signal": "signal", "events": "events"}
    patience = 900.0
    local_parameters = ("graph", "model_path")

    graph: dict[str, Any]
    model_path: str
    letters: Natural | None = None

    def __post_init__(self) -> None:
        self._writer = XdfWriter(str(Path(self.model_path).with_suffix(".xdf")))
        self._fitted: dict[str, Fitted] = {}
        self._verdict = ""
        self._conformer: Conformer | None = None
        self._events: deque[Frame] = deque()
        # Recent signal, each frame with its segment and the time that it reaches.
        self._signal: deque[tuple[int, float, Frame]] = deque()
        self._signal_description: Description | None = None
        self._reached = (-math.inf, 0.0)
        self._description: Description | None = None
        self._watermark = self._last_flash = 0.0
        self._target: int | None = None
        self._n_labelled = self._n_tried = 0
        self._announces_targets = self._is_due = False
        self._problem = "there is no model yet, and the trial has no target"

    def open(self) -> None:
        log.info("there is no model, so this run calibrates first: let the person copy some letters")
        self.findings["calibration"] = Finding("Calibrating: no letter is typed until the calibration is over.")

    def process(self, frame: Frame, port: str) -> Iterator[Output]:
        if self._conformer:
            yield self._forward(frame, port)
            return
        if port == "signal":
            self._keep(frame)
        else:
            self._events.append(frame)
        while self._events or self._is_due:
            if not self._is_due and not self._begins_spelling(self._events[0]):
                yield from self._collect(self._events.popleft())
                continue
            segment = self._description.segment if self._description else -math.inf
            if self._reached < (segment, self._last_flash + RESPONSE_SECONDS):
                return
            self._is_due, self._n_tried = False, self._n_labelled
            if self._train():
                yield from self._release()

    def close(self) -> None:
        self._writer.close()

    def _begins_spelling(self, event: Frame) -> bool:
        unlabelled = isinstance(event, TrialStart) and event.target is None
        return unlabelled and self._announces_targets and self._n_labelled > max(self._n_tried, 1)

    def _keep(self, frame: Frame) -> None:
        self._record(frame, "signal")
        if isinstance(frame, Description):
            self._signal_description = frame
        if (stream := self._signal_description) is None:
            return
        if isinstance(frame, Chunk):
            self._reached = (stream.segment, (frame.start + len(frame.data)) / stream.rate)
        elif isinstance(frame, End) or (isinstance(frame, Gap) and frame.final):
            self._reached = (stream.segment, math.inf)
        self._signal.append((stream.segment, self._reached[1] if isinstance(frame, Chunk) else math.inf, frame))

    def _collect(self, event: Frame) -> Iterator[Output]:
        self._record(event, "events")
        if isinstance(event, Description):
            self._description, self._watermark, self._last_flash = event, 0.0, 0.0
            yield replace(event, segment=2 * event.segment)
        elif isinstance(event, TrialStart):
            self._target = event.target
            yield event
        elif isinstance(event, Flash):
            self._last_flash = event.onset
        elif isinstance(event, TrialEnd):
            yield replace(event, problem=event.problem or self._count(event))
        elif isinstance(event, Train):
            self._is_due = self._n_labelled > self._n_tried or not self._n_labelled
        elif isinstance(event, Watermark):
            self._watermark = event.onset
            self._forget()
        elif isinstance(event, End) and self._writer.size:
            log.warning("the run ended before training; `p300flow train %s` can still use it", self._writer.path)
        elif isinstance(event, Gap):
            yield "events", event

    def _count(self, end: TrialEnd) -> str:
        """Count a finished trial, and give the reason why it gets no letter."""
        if self._target is None and end.target is None:
            self._is_due = self._n_labelled > max(self._n_tried, 1)
            return self._problem
        self._n_labelled += 1
        self._announces_targets = self._target is not None
        self._is_due = self.letters is not None and self._n_labelled >= self.letters
        log.info("calibration letter %d%s", self._n_labelled, f" of {self.letters}" if self.letters else "")
        return CALIBRATION

    def _forget(self) -> None:
        if self._description:
            horizon = (self._description.segment, self._watermark - RUN_UP_SECONDS)
            self._signal = deque(kept for kept in self._signal if kept[:2] >= horizon)

    def _record(self, frame: Frame, port: str) -> None:
        try:
            self._writer.write(frame, port)
        except OSError as error:
            self.counts["frames not recorded"] += 1
            if self.counts["frames not recorded"] == 1:
                log.error("cannot record the calibration to %s: %s", self._writer.path, error.strerror)

    def _train(self) -> bool:
        log.info("training on %d letters", self._n_labelled)
        graph = graph_from_document(self.graph)
        self._writer.close()
        try:
            if not self._n_labelled:
                raise InputError("no trial has had a target")
            model = fit_model(graph, read(self._writer.path))
        except (ValueError, ArithmeticError, MemoryError) as error:
            self._problem = f"training failed: {error}"
            self.findings["calibration"] = Finding(f"Training failed: {error}. More letters can follow.", True)
            log.error("%s. The recording is kept as %s; more letters can follow", self._problem, self._writer.path)
            return False
        self._save(model)
        for warning in model.estimate.warnings:
            log.warning("%s", warning)
        self._verdict = model.estimate.report()
        log.info("%s", self._verdict)
        note(self.findings, "calibration", model.estimate.finding())
        self._fitted, self._conformer = model.fitted_for(graph), Conformer(model.montage)
        return True

    def _save(self, model: Model) -> None:
        try:
            path = create_new(Path(self.model_path))
            model.save(path)
        except (OSError, InputError) as error:
            log.error("the model could not be saved, but spelling goes on: %s", error)
        else:
            log.info("saved the model as %s, and its recording as %s", path, self._writer.path)

    def _release(self) -> Iterator[Output]:
        self._forget()
        for *_, frame in self._signal:
            yield self._forward(frame, "signal")
        if self._description:
            self._events.appendleft(self._description)
        for event in self._events:
            yield self._forward(event, "events")
        self._signal.clear()
        self._events.clear()

    def _forward(self, frame: Frame, port: str) -> Output:
        if isinstance(frame, Description):
            # The decoder has seen this segment without a model, so it must look new.
            frame = replace(frame, segment=2 * frame.segment + 1, fitted=self._fitted, verdict=self._verdict)
        return port, self._conformer.conform(frame) if self._conformer and port == "signal" else frame
