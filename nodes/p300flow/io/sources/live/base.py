"""What the sources that read a front end's markers live have in common."""

import msgspec

from p300flow.server.node import Source
from p300flow.trials.layout import LayoutSpec, parse_layout
from p300flow.trials.markers.dialect import Dialect, DialectState
from p300flow.trials.markers.lookup import DialectSpec, find_dialect


class LiveSource(Source):
    live = True

    def what_it_has_learnt(self) -> bytes:
        return msgspec.msgpack.encode(self._reader.memory())

    def resume_with(self, learnt: bytes) -> None:
        self._reader.recall(msgspec.msgpack.decode(learnt, type=DialectState))

    def _make_reader(self, dialect: DialectSpec, layout: LayoutSpec | None) -> Dialect:
        self._reader: Dialect = find_dialect(dialect).reader(parse_layout(layout) if layout else None)
        return self._reader
