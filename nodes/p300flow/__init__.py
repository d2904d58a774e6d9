"""A signal-processing node server for P300 spellers.

The names listed here and in `p300flow.frames` and `p300flow.estimators` are the whole public Python API.
See docs/python.md.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from p300flow.api import check, evaluate, scores, sensors, simulate, spell, train
    from p300flow.decoding.model.model import Model
    from p300flow.decoding.trainable import Examples, Trainable
    from p300flow.io.formats.reading import read
    from p300flow.running import run
    from p300flow.server.errors import InputError, RunError
    from p300flow.server.node import Node, Sink, Source
    from p300flow.tapping import tap
    from p300flow.trials.recording import Recording

    __version__: str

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
    "evaluate",
    "read",
    "run",
    "scores",
    "sensors",
    "simulate",
    "spell",
    "tap",
    "train",
]

# Lightest first. Names load on first use, so that a node's process does not import the whole product.
_HOMES = (
    "server.errors",
    "server.node",
    "decoding.trainable",
    "trials.recording",
    "decoding.model.model",
    "running",
    "tapping",
    "io.formats.reading",
    "api",
)


def __getattr__(name: str) -> object:
    if name == "__version__":
        return import_module("importlib.metadata").version("p300flow")
    if name in __all__:
        for home in _HOMES:
            if hasattr(module := import_module(f"p300flow.{home}"), name):
                found = getattr(module, name)
                globals()[name] = found if isinstance(found, type) else import_module("p300flow.public").public(found)
                return globals()[name]
    raise AttributeError(f"module 'p300flow' has no attribute {name!r}")
