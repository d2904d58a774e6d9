import itertools
from collections.abc import Iterator

from p300flow.server.errors import InputError
from p300flow.server.files import read_bytes
from p300flow.server.graph.registry import NodeSpec
from p300flow.server.node import Natural, Output, Source
from p300flow.trials.layout import LayoutSpec
from p300flow.trials.markers.lookup import DialectSpec, find_dialect
from p300flow.trials.recording import Recording, why_no_trials


class FileSource(Source):
    """Plays recordings one after another, as fast as the graph takes them.

    files: a path or a list of paths. `FILE:PART` picks a part, as in `s6.mat:test`.
    layout: the symbols, where a file has none.
    dialect: the markers' dialect, where they do not show it.
    chunk: samples in each frame; by default, a second's worth.
    """

    patience = 600.0

    files: str | list[str] = []
    layout: LayoutSpec | None = None
    dialect: DialectSpec | None = None
    chunk: Natural | None = None

    def __post_init__(self) -> None:
        if self.dialect:
            find_dialect(self.dialect)
        self._needs_trials = True

    def see_needed_outputs(self, ports: tuple[str, ...]) -> None:
        self._needs_trials = "events" in ports

    def open(self) -> None:
        # Not at the top: a model's graph names this node, so the launcher of every live run would load the readers.
        from p300flow.io.formats.reading import split_part

        self._files = [self.files] if isinstance(self.files, str) else self.files
        if not self._files:
            raise InputError("it has no files to play; name them with --set NODE.files=FILE")
        for file in self._files:
            read_bytes(split_part(file)[0], 1)

    def frames(self) -> Iterator[Output]:
        from p300flow.io.formats.reading import read

        segments = itertools.count()
        for file in self._files:
            recordings = read(file, self.layout, self.dialect)
            if self._needs_trials and not any(recording.events for recording in recordings):
                raise InputError(f"{file} holds no speller trials{why_no_trials(recordings)}")
            while recordings:
                yield from recordings.pop(0).outputs(next(segments), self.chunk)


class RecordingSource(Source):
    """Plays recordings that are already in memory."""

    recordings: list[Recording] = []
    chunk: Natural | None = None

    def frames(self) -> Iterator[Output]:
        for segment, recording in enumerate(self.recordings):
            yield from recording.outputs(segment, self.chunk)


def playing(recordings: list[Recording]) -> NodeSpec:
    return NodeSpec(f"{__name__}:RecordingSource", {"recordings": recordings})
