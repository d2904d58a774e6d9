"""A recursive filter that has once been given NaN gives nothing else from then on. This names such a node."""

import logging
from collections.abc import Iterable

import numpy as np

from p300flow.server.findings import Finding, note
from p300flow.server.frames import Chunk, Description, Frame
from p300flow.server.node import Output, addressed
from p300flow.server.wrapper import Wrapper

log = logging.getLogger(__name__)

# A guess: a filter of finite length is over a lost sample within this many seconds.
NAN_SECONDS = 2.0


class NanWatch(Wrapper):
    def __post_init__(self) -> None:
        self._rate = 1.0
        self._n_spoilt = 0

    def process(self, frame: Frame, port: str) -> Iterable[Output]:
        if type(frame) is Description:
            self._rate = frame.rate
        if type(frame) is not Chunk:
            return self.inner.process(frame, port)
        outputs = list(self.inner.process(frame, port))
        if lasts := [own.data[-1] for _, own in map(addressed, outputs) if type(own) is Chunk and len(own.data)]:
            is_spoilt = np.isnan(lasts[-1]).mean() > 0.5 and np.isnan(frame.data).mean() < 0.5
            self._n_spoilt = self._n_spoilt + len(frame.data) if is_spoilt else 0
            self._tell()
        return outputs

    def _tell(self) -> None:
        finding = None
        if self._n_spoilt > NAN_SECONDS * self._rate:
            finding = Finding(
                f"The node {self.plan.name} gives NaN for samples that are numbers. Lost samples come as NaN, which "
                "stays in a filter's state: put that node after a bandpass or a notch, which fill them in.",
                True,
            )
            if "nan" not in self.node.findings:
                log.error("%s", finding.problem)
        note(self.node.findings, "nan", finding)
