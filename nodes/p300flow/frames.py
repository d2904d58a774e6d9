"""The frames that a user's own node receives and yields, and `Frame`, the base of its own."""

from importlib import import_module
from typing import TYPE_CHECKING

from p300flow.server.frames import Chunk, Clock, Description, End, Frame, Gap

if TYPE_CHECKING:
    from p300flow.trials.frames import Decision, Epoch, Flash, Score, TrialEnd, TrialStart, Watermark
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


def __getattr__(name: str) -> object:
    """Those of trials load on first use, so that a node which is no part of a speller does without them."""
    if name in __all__:
        return getattr(import_module("p300flow.trials.frames"), name)
    raise AttributeError(f"module 'p300flow.frames' has no attribute {name!r}")
