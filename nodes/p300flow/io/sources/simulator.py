import time
from collections.abc import Iterator
from typing import Annotated

import msgspec
import numpy as np

from p300flow.algorithms.simulation import CHANNELS, SimulatedPerson
from p300flow.server.frames import Chunk, Count, Description, Frame
from p300flow.server.node import Natural, Positive, Source
from p300flow.trials.frames import Event, Flash, TrialEnd, TrialStart, Watermark
from p300flow.trials.layout import DEFAULT_LAYOUT, LayoutSpec, parse_layout
from p300flow.trials.recording import Recording

FLASH_INTERVAL = 0.175
PAUSE = 2.0
CHUNK_SECONDS = 0.125


class Simulator(Source):
    """A seeded, simulated person who copies a text at a row and column speller.

    text: what the person spells.
    loops: how many times.
    repetitions: how often each row and column flashes for one letter.
    layout: the symbols.
    rate: samples a second.
    seed: picks the person.
    sitting: picks the noise and the order of flashes, so that a test differs from its calibration.
    speed: plays at this multiple of real time; by default, as fast as the graph takes it.
    """

    text: str = "HELLO"
    loops: Natural = 1
    repetitions: Natural = 10
    layout: LayoutSpec = DEFAULT_LAYOUT
    rate: Annotated[float, msgspec.Meta(ge=64, le=1e5)] = 256.0
    seed: Count = 0
    sitting: Count = 0
    speed: Positive | None = None

    def __post_init__(self) -> None:
        self._layout = parse_layout(self.layout)
        self._targets = self._layout.spell(self.text)

    def frames(self) -> Iterator[Frame | None]:
        began = time.monotonic()
        for frame in self._session():
            if self.speed and isinstance(frame, Chunk):
                due = began + (frame.start + len(frame.data)) / self.rate / self.speed
                while (wait := due - time.monotonic()) > 0:
                    yield None
                    time.sleep(min(wait, 0.1))
            yield frame

    def recording(self) -> Recording:
        frames = list(self._session())
        signal = np.concatenate([frame.data for frame in frames if isinstance(frame, Chunk)])
        events = tuple(frame for frame in frames if isinstance(frame, TrialStart | Flash | TrialEnd))
        return Recording(signal, self.rate, CHANNELS, "uV", events, "the simulation")

    def _session(self) -> Iterator[Frame]:
        person = SimulatedPerson(self.rate, self.seed, self.sitting)
        random = np.random.default_rng([self.seed, self.sitting, 1])
        yield Description(self.rate, CHANNELS, "uV")
        now = 0.0
        for _ in range(self.loops):
            for target in self._targets:
                for event in self._trial(now + PAUSE, target, random):
                    yield from self._signal_until(person, event.onset)
                    if isinstance(event, Flash):
                        person.see(event.onset, target in event.cells)
                    yield event
                    now = event.onset
                    yield Watermark(now)
        yield from self._signal_until(person, now + PAUSE)

    def _trial(self, start: float, target: int, random: np.random.Generator) -> Iterator[Event]:
        n_lines = self._layout.rows + self._layout.columns
        codes = [int(code) + 1 for _ in range(self.repetitions) for code in random.permutation(n_lines)]
        onsets = np.round((start + FLASH_INTERVAL * np.arange(len(codes) + 1)) * self.rate) / self.rate
        yield TrialStart(float(onsets[0]), self._layout, target)
        for onset, code in zip(onsets.tolist(), codes, strict=False):
            yield Flash(onset, self._layout.line(code, rows_first=True))
        yield TrialEnd(float(onsets[-1]))

    def _signal_until(self, person: SimulatedPerson, onset: float) -> Iterator[Chunk]:
        n_times = round(CHUNK_SECONDS * self.rate)
        while person.position + n_times <= onset * self.rate:
            yield Chunk(person.position, person.read(n_times))
