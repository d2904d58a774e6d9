"""p300flow's own markers: one JSON object each. docs/front-ends/json.md specifies them."""

import json
import logging
from collections.abc import Iterator
from typing import Any

import msgspec

from p300flow.server.errors import InputError
from p300flow.server.frames import Count, Frame
from p300flow.trials.frames import Completions, Decision, Plan, Prompt, Train
from p300flow.trials.layout import Layout, parse_layout
from p300flow.trials.markers.dialect import Dialect
from p300flow.trials.recording import Trial

log = logging.getLogger(__name__)

VERSION = 1
# Enough for flashes 125 ms apart, whose scores come 0.8 s late.
FLASHES_AHEAD, MOST_AHEAD = 9, 64


class _Marker(msgspec.Struct):
    event: str
    version: int = VERSION
    id: int | str | None = None
    layout: list[str | list[str]] | None = None
    target: str | Count | None = None
    symbols: list[str | Count] | None = None
    # Front ends have been free to use these keys for their own ends, so a value of another kind is passed over.
    text: Any = None
    words: Any = None
    plan: Any = None
    irreversible: Any = None
    singly: Any = None


class Json(Dialect, tag="json"):
    """JSON markers, which carry any layout and can stop a trial early."""

    can_stop = True
    carries_layout = True

    def _reset(self, layout: Layout | None) -> None:
        super()._reset(layout)
        self._given = layout

    def read(self, marker: str, onset: float) -> Iterator[Frame]:
        # Other programs' notes may share the stream.
        if not marker.lstrip().startswith("{"):
            return
        try:
            # A stream may have further channels after this one.
            marker = marker[: marker.rfind("}") + 1] or marker
            message = msgspec.json.decode(marker, type=_Marker)
        except (msgspec.DecodeError, RecursionError) as error:
            raise InputError(str(error)) from error
        if message.version != VERSION:
            raise InputError(f"it has version {message.version}, and this p300flow reads {VERSION}")
        if message.event == "trial_start":
            self._layout = parse_layout(message.layout) if message.layout else self._layout
            if self._given not in (None, self._layout):
                self._given = None
                log.warning("the markers carry a layout of their own, which is used in place of the one given")
            if self._layout is None:
                raise InputError("the first trial_start needs a layout")
            target = None if message.target is None else self._layout.cell(message.target)
            yield from self._start(onset, self._layout, target, message.id, **_details(message, self._layout))
        elif message.event == "flash":
            if message.symbols is None:
                raise InputError("a flash needs symbols")
            layout = self._layout if self._open else None
            yield from self._flash(onset, [layout.cell(symbol) for symbol in message.symbols] if layout else ())
        elif message.event == "trial_end":
            yield from self._end(onset)
        elif message.event == "train":
            yield Train()
        elif message.event == "suggest" and isinstance(message.text, str) and not self._open:
            yield Prompt(message.text)

    def reply(self, decision: Decision) -> list[str]:
        message = {"event": "decision", "version": VERSION, "id": decision.label, **decision.facts(), "stop": True}
        return [json.dumps(message)]

    def tell(self, frame: Frame) -> list[str]:
        message: dict[str, object]
        if isinstance(frame, Plan):
            message = {"event": "plan", "id": frame.label, "first": frame.first, "flashes": frame.flashes}
            message["attending"] = frame.attending
        elif isinstance(frame, Completions):
            message = {"event": "completions", "text": frame.text, "completions": frame.words}
        else:
            return []
        return [json.dumps(message | {"version": VERSION})]

    def write(self, trial: Trial) -> Iterator[tuple[float, str]]:
        start = {"event": "trial_start", "layout": trial.layout.as_rows(), "target": trial.target}
        yield trial.flashes[0].onset, json.dumps(start)
        for flash in trial.flashes:
            yield flash.onset, json.dumps({"event": "flash", "symbols": flash.cells})
        yield trial.flashes[-1].onset, json.dumps({"event": "trial_end"})

    def train_marker(self) -> str:
        return json.dumps({"event": "train"})


def _details(message: _Marker, layout: Layout) -> dict[str, Any]:
    ahead = FLASHES_AHEAD if message.plan is True else message.plan if isinstance(message.plan, int) else 0
    return {
        "text": message.text if isinstance(message.text, str) else None,
        "words": _cells(message.words, layout),
        "irreversible": _irreversible(message.irreversible, layout),
        "plan": min(max(int(ahead), 0), MOST_AHEAD),
        "singly": message.singly is True,
    }


def _cells(listed: Any, layout: Layout) -> tuple[int, ...]:
    is_ours = isinstance(listed, list) and all(type(cell) is int for cell in listed)
    return tuple(map(layout.cell, listed)) if is_ours else ()


def _irreversible(listed: Any, layout: Layout) -> tuple[int, ...]:
    """By number or by symbol. A slip in such a list costs the trial, since passing over it would drop a safeguard."""
    if not isinstance(listed, list):
        return ()
    if not all(type(cell) in (int, str) for cell in listed):
        raise InputError(f"irreversible must list symbols or cell numbers, not {listed!r:.60}")
    return tuple(sorted(set(map(layout.cell, listed))))
