"""The frames that a user's own node receives and yields."""

from p300flow.core.frames import (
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
from p300flow.core.layout import Layout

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
