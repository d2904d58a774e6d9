import json
import time
from collections.abc import Iterable, Mapping
from typing import Any

from p300flow.io.lsl.library import load_pylsl
from p300flow.io.lsl.outlets import CLOSING_SECONDS, MarkerOutlet
from p300flow.io.sinks.lsl_data import DataOutlet
from p300flow.server.frames import Clock, Description, Frame
from p300flow.server.node import Sink
from p300flow.trials.frames import Decision
from p300flow.trials.markers.json_markers import VERSION
from p300flow.trials.markers.lookup import DialectSpec, find_dialect

# A decision waits this long for a listener that was there. liblsl takes a second or more to find a restarted outlet.
RETURN_SECONDS = 8.0
# What a front end is told until the nodes say otherwise.
USUAL_FACTS: dict[str, Any] = {
    "model": "ready",
    "response_found": None,
    "failed_trainings": 0,
    "eeg": None,
    "electrodes": {},
}


class LslSink(Sink):
    """Publishes decisions as an LSL marker stream, which exists from the start of the run.

    Given a signal or scores, it publishes those, with their labels and unit and the source's LSL times.

    name: the stream's name.
    dialect: the form of the replies.
    stream_type: the stream's type, in place of the one that the dialect's front end looks for.
    status: also publishes how the run stands, as JSON, on a stream whose name has `Status` added.
    local: keeps other machines from finding these streams by LSL's usual search.
    """

    inputs = {"in": "decisions|signal|scores"}
    described_after_restart = True
    patience = RETURN_SECONDS + 2

    name: str = "p300flow"
    dialect: DialectSpec = "openvibe"
    stream_type: str | None = None
    status: bool = False
    local: bool = False

    def __post_init__(self) -> None:
        find_dialect(self.dialect)
        self._carried, self._clock = "decisions", Clock(0.0, 0.0)

    def see_inputs(self, kinds: Mapping[str, str]) -> None:
        self._carried = kinds.get("in", "decisions")

    def open(self) -> None:
        load_pylsl(is_local=self.local)
        self._status_outlet = MarkerOutlet(f"{self.name}Status", "Status", "string") if self.status else None
        self._was_heard = False
        if self._carried != "decisions":
            self._data = DataOutlet(self.name, self.stream_type, of_scores=self._carried == "scores")
            return
        dialect = self._dialect = find_dialect(self.dialect)
        self._outlet = MarkerOutlet(self.name, self.stream_type or dialect.stream_types()[1], dialect.marker_format())

    def wants_status(self) -> bool:
        return self.status

    def see_status(self, status: dict[str, Any]) -> None:
        if self._status_outlet:
            self._status_outlet.push(json.dumps({"event": "status", "version": VERSION, **USUAL_FACTS, **status}))

    def process(self, frame: Frame, port: str) -> Iterable[Frame]:
        if self._carried != "decisions":
            self._publish(frame)
            return ()
        # Noted on every frame, so that it is in the checkpoint that is taken before a decision goes out.
        self._was_heard |= self._outlet.has_listener(0.0)
        if isinstance(frame, Decision) and (markers := self._dialect.reply(frame)):
            self._was_heard = self._outlet.has_listener(RETURN_SECONDS if self._was_heard else 0.0)
            if not self._was_heard:
                self.counts["decisions that nobody was listening for"] += 1
            self._outlet.push(*markers)
        elif markers := self._dialect.tell(frame):
            self._outlet.push(*markers)
        return ()

    def close(self) -> None:
        if self._was_heard or (self._carried != "decisions" and self._data.has_listener()):
            time.sleep(CLOSING_SECONDS)
        for name in ("_outlet", "_data", "_status_outlet"):
            vars(self).pop(name, None)

    def _publish(self, frame: Frame) -> None:
        if isinstance(frame, Description):
            self._clock = self._data.describe(frame)
        elif isinstance(frame, Clock):
            self._clock = frame
        else:
            self._data.push(frame, self._clock)
