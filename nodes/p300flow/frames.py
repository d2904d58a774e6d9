"""The frames that a user's own node receives and yields."""

from p300flow.server.frames import (
    Chunk,
    Clock,
    Decision,
    Description,
    End,
    Epoch,
    Flash,
    Frame,
    Gap,
    Score,
    TrialEnd,
    TrialStart,
    Watermark,
)
from p300flow.trials.layout import Layout

__all__ = [
    "Chunk",
    "Clock",
    "Decision",
    "Description",
    "End",
    "Epoch",
    "Flash",
    "Frame",
    "Gap",
    "Layout",
    "Score",
    "TrialEnd",
    "TrialStart",
    "Watermark",
]
