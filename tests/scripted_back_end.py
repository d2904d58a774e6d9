"""A back end on LSL that decides what it is told to, so that a front end's every path can be taken without chance."""

import json
import time

from p300flow.io.lsl.library import load_pylsl
from processes import wait_until

STATUS_SECONDS = 0.2


class ScriptedBackEnd:
    """It is heard from only while one of its methods waits."""

    def __init__(self, model):
        self.model, self.completions, self.more = model, [], {}
        self._pylsl, self._said_at = load_pylsl(), 0.0
        self._status, self._replies = (
            self._pylsl.StreamOutlet(self._pylsl.StreamInfo(name, "Markers", 1, 0, "string", ""))
            for name in ("p300flowStatus", "p300flow")
        )
        (info,) = self._pylsl.resolve_byprop("name", "p300flowMarkers", timeout=90)
        self._markers = self._pylsl.StreamInlet(info)
        self._markers.open_stream()

    def close(self):
        self._markers = self._status = self._replies = None

    def wait_until(self, condition):
        def holds():
            if time.monotonic() > self._said_at + STATUS_SECONDS:
                self._said_at = time.monotonic()
                self._status.push_sample([json.dumps({"model": self.model, **self.more})])
            return condition()

        return wait_until(holds)

    def next_trial(self):
        """Its `trial_start`, with the layout as one list."""
        start = self.wait_until(self._trial_start)
        return start | {"layout": [symbol for row in start["layout"] for symbol in row]}

    def choose(self, symbol, corrections=(), **more):
        """Decide the next trial, and return it. corrections: pairs of an earlier trial and its right symbol."""
        trial = self.next_trial()
        fixes = [{"id": own["id"], "symbol": right, "index": own["layout"].index(right)} for own, right in corrections]
        index = symbol and trial["layout"].index(symbol)
        self._reply("decision", id=trial["id"], symbol=symbol, index=index, probability=0.99, corrections=fixes, **more)
        return trial

    def _trial_start(self):
        while sample := self._markers.pull_sample(0.0)[0]:
            marker = json.loads(sample[0])
            if marker["event"] == "trial_start":
                return marker
            if marker["event"] == "suggest":
                self._reply("completions", text=marker["text"], completions=self.completions)
        return None

    def _reply(self, event, **details):
        self._replies.push_sample([json.dumps({"event": event, **details})])
