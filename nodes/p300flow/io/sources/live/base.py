"""What the sources that read a front end's markers live have in common."""

from collections.abc import Iterable, Iterator

import msgspec

from p300flow.io.sources.live.acquisition import Acquisition, Wanted
from p300flow.io.sources.live.arrivals import Arrival
from p300flow.server.node import Output, Source
from p300flow.trials.frames import TrialEnd, TrialStart
from p300flow.trials.layout import LayoutSpec, parse_layout
from p300flow.trials.markers.dialect import Dialect, DialectState
from p300flow.trials.markers.lookup import DialectSpec, find_dialect


class LiveSource(Source):
    live = True

    def see_needed_outputs(self, ports: tuple[str, ...]) -> None:
        self._needs_markers = "events" in ports

    def _acquire(self, wanted: Wanted, arrivals: Iterable[Arrival | None]) -> Iterator[Output | None]:
        """The frames. What the markers have taught, such as the layout, outlasts a restart."""
        # Markers that no node needs are still read, for a recording, but none is missed.
        wanted = wanted if self._needs_markers else wanted._replace(markers=None)
        if learnt := self.recall("markers"):
            self._reader.recall(msgspec.msgpack.decode(learnt, type=DialectState))
        for output in Acquisition(self._reader, self.counts, self.findings, wanted, self.facts).frames(arrivals):
            if type(output) in (TrialStart, TrialEnd):
                self.remember("markers", msgspec.msgpack.encode(self._reader.memory()))
            yield output

    def _make_reader(self, dialect: DialectSpec, layout: LayoutSpec | None) -> Dialect:
        self._needs_markers = True
        self._reader: Dialect = find_dialect(dialect).reader(parse_layout(layout) if layout else None)
        return self._reader
