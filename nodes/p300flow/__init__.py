"""A signal-processing node server for P300 spellers.

The names listed here and in `p300flow.frames` are the whole public Python API; see docs/python.md.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from p300flow.api import check, run, simulate, spell, train
    from p300flow.core.errors import InputError, RunError
    from p300flow.core.node import Examples, Node, Sink, Source, Trainable
    from p300flow.core.recording import Recording
    from p300flow.formats.reading import read
    from p300flow.graph.model import Model

__all__ = [
    "Examples",
    "InputError",
    "Model",
    "Node",
    "Recording",
    "RunError",
    "Sink",
    "Source",
    "Trainable",
    "check",
    "read",
    "run",
    "simulate",
    "spell",
    "train",
]

# Lightest first. Names load on first use, so that a node's process does not import the whole product.
_HOMES = ("core.errors", "core.node", "core.recording", "graph.model", "api")


def __getattr__(name: str) -> object:
    if name in __all__:
        for home in _HOMES:
            if hasattr(module := import_module(f"p300flow.{home}"), name):
                return getattr(module, name)
    raise AttributeError(f"module 'p300flow' has no attribute {name!r}")
