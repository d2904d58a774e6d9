"""What stands around a decoder's nodes, so that each of those need do only its own work."""

import zlib
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec
from msgspec.structs import replace

from p300flow.algorithms.arrays import Array
from p300flow.decoding.model.notes import ModelNotes
from p300flow.server.findings import Finding, Findings, note
from p300flow.server.frames import Chunk, Description, Frame, Gap, Revision
from p300flow.server.node import Node, Output, Source, addressed
from p300flow.server.plain import decode_array, encode_array
from p300flow.server.plan import NodePlan
from p300flow.server.ports import main_kind
from p300flow.server.wrapper import Wrapper
from p300flow.signal.conformer import Conformer
from p300flow.signal.montage import Montage
from p300flow.trials.frames import Decision, Epoch, Score, TrialStart
from p300flow.trials.learning_frames import Resent, Update, Withheld

# A node may drop epochs, and never answer for them.
MOST_UNANSWERED = 1024


class WithArrays(Wrapper):
    """Gives a trained node the arrays that the run begins with, and then those of each revision."""

    # Whatever `fit` gave, which may hold plain numbers. Arrays that have come through a pipe are still encoded.
    fitted: dict[str, Any]

    def wrap(self, inner: Wrapper, node: Node, plan: NodePlan) -> None:
        super().wrap(inner, node, plan)
        self.fitted = {key: decode_array(Array, own) if type(own) is dict else own for key, own in self.fitted.items()}
        vars(node)["fitted"] = self.fitted
        self._checksum: int | None = None

    def see_revision(self, revision: Revision) -> Iterable[Output]:
        arrays = revision.arrays.get(self.plan.name)
        checksum = None if arrays is None else zlib.crc32(msgspec.msgpack.encode(arrays, enc_hook=encode_array))
        # A node may have worked something out from its arrays, or adapted them, and most revisions leave them alone.
        if checksum != self._checksum:
            self._checksum, vars(self.node)["fitted"] = checksum, self.fitted if arrays is None else arrays
        return self.inner.see_revision(revision)


class UntilTrained(Wrapper):
    """Drops a node's data until it has arrays, in a run that began without a model."""

    def process(self, frame: Frame, port: str) -> Iterable[Output]:
        if vars(self.node)["fitted"]:
            return self.inner.process(frame, port)
        if type(frame) is Description and main_kind(self.plan.inputs[port]) == "signal":
            # Or the epocher would wait for the signal that is being dropped.
            ending = Gap("there is no model yet", final=True)
            return [*self.inner.process(frame, port), *self.inner.process(ending, port)]
        return () if type(frame) in (Chunk, Epoch) else self.inner.process(frame, port)


class Conforming(Wrapper):
    """Gives the signal at an input the model's channels, rate and unit.

    montage: None until a learner has the first model. The recent signal then comes again.
    """

    port: str
    montage: Montage | None

    def __post_init__(self) -> None:
        self._conformer = self.montage and Conformer(self.montage)

    def process(self, frame: Frame, port: str) -> Iterable[Output]:
        if port == self.port:
            if type(frame) is Resent:
                frame = frame.frame
            if self._conformer:
                frame = self._conformer.conform(frame)
            elif type(frame) is Update and frame.montage:
                self._conformer = Conformer(frame.montage)
        return self.inner.process(frame, port)

    def findings(self) -> Findings:
        findings = self.inner.findings()
        note(findings, "montage", self._conformer.finding if self._conformer else None)
        return findings


class WantingChannels(Wrapper):
    """Tells a source the model's channels, by which it may choose among streams."""

    channels: tuple[str, ...]

    def open(self) -> None:
        assert isinstance(self.node, Source)
        self.node.see_model_channels(self.channels)
        self.inner.open()


class Aside(Wrapper):
    """Keeps the learner's frames from a node outside the decoder, since they would mislead an epocher there."""

    def process(self, frame: Frame, port: str) -> Iterable[Output]:
        return () if type(frame) in (Update, Withheld, Resent) else self.inner.process(frame, port)


class BetweenTrials(Wrapper):
    """A node with several inputs holds frames back. So a revision waits until a frame with its number comes out."""

    def __post_init__(self) -> None:
        self._waiting: list[Revision] = []

    def see_revision(self, revision: Revision) -> Iterable[Output]:
        self._waiting.append(revision)
        return ()

    def process(self, frame: Frame, port: str) -> Iterable[Output]:
        outputs = self.inner.process(frame, port)
        return self._with_revisions(outputs) if self._waiting else outputs

    def _with_revisions(self, outputs: Iterable[Output]) -> Iterator[Output]:
        for output in outputs:
            if isinstance(frame := addressed(output)[1], TrialStart | Update):
                while self._waiting and self._waiting[0].number <= frame.revision:
                    yield from self.inner.see_revision(self._waiting.pop(0))
            yield output


class KeepingMarkers(Wrapper):
    """Gives each epoch or score that a node makes the marker of its stimulus, so that no node need."""

    def __post_init__(self) -> None:
        # By onset and cells, until the node has answered for that stimulus.
        self._markers: dict[tuple[float, tuple[int, ...]], str] = {}

    def process(self, frame: Frame, port: str) -> Iterator[Output]:
        if isinstance(frame, Epoch | Score) and frame.marker is not None:
            self._markers[frame.onset, tuple(frame.cells)] = frame.marker
            if len(self._markers) > MOST_UNANSWERED:
                del self._markers[next(iter(self._markers))]
        for output in self.inner.process(frame, port):
            own_port, own = addressed(output)
            if isinstance(own, Epoch | Score):
                own = replace(own, marker=self._markers.pop((own.onset, tuple(own.cells)), own.marker))
            yield own if own_port is None else (own_port, own)


class SecondVoter(Wrapper):
    """Signs a voter's decisions with its name. The run's health is the main voter's to tell."""

    def process(self, frame: Frame, port: str) -> Iterator[Output]:
        for output in self.inner.process(frame, port):
            own_port, own = addressed(output)
            own = replace(own, voter=self.plan.name) if type(own) is Decision else own
            yield own if own_port is None else (own_port, own)

    def findings(self) -> Findings:
        return {}

    def facts(self) -> dict[str, Any]:
        return {}


class TellingOfModel(Wrapper):
    """Adds to a node's findings what is wrong with the model in use. first: that of the run's first model."""

    first: Finding | None

    def __post_init__(self) -> None:
        self._finding = self.first

    def see_revision(self, revision: Revision) -> Iterable[Output]:
        estimate = ModelNotes.of(revision).estimate
        self._finding = estimate.finding() if estimate else self.first
        return self.inner.see_revision(revision)

    def findings(self) -> Findings:
        findings = self.inner.findings()
        note(findings, "calibration", self._finding)
        return findings
