"""A trained decoder, and its file: a zip of NumPy arrays and one JSON document."""

import json
import zipfile
import zlib
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from tokenize import TokenError
from typing import Any

import msgspec
import numpy as np

from p300flow.algorithms.chance import z_from_auc
from p300flow.decoding.model.arrays import check_arrays, read_array
from p300flow.decoding.model.estimate import Decoder, Estimate
from p300flow.decoding.model.stored_graph import read_graph
from p300flow.decoding.structure import decoder_ends, score_ports, voters_of
from p300flow.decoding.trainable import Trainable
from p300flow.public import public
from p300flow.server.errors import InputError
from p300flow.server.files import FileKind, replacing
from p300flow.server.frames import Fitted
from p300flow.server.graph.graph import Graph
from p300flow.server.node import AUX, Source
from p300flow.signal.montage import Montage

VERSION = 1
MODEL = FileKind("a model", rb"PK\x03\x04.{26}model\.json")
# How zipfile, JSON and NumPy's header parser trip over bytes that are not what the format promises.
DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    LookupError,
    ValueError,
    TypeError,
    EOFError,
    RuntimeError,
    SyntaxError,
    TokenError,
    OverflowError,
)
MAX_BYTES = 1 << 30
# A guess at the targets in a letter, where an older model does not say how many repetitions it had.
USUAL_TARGETS = 10


class _Header(msgspec.Struct):
    version: int
    graph: dict[str, Any]
    montage: Montage
    estimate: Estimate


@dataclass(frozen=True, repr=False)
class Model:
    """A decoder with all that it has learnt. `train` and `Model.load` make one.

    Attributes
    ----------
    estimate : Estimate
        How it did on held-out letters: `auc`, `accuracy` by repetitions, `warnings`, `response_found`, `response_p`.
    """

    graph: Graph
    montage: Montage
    fitted: dict[str, Fitted]
    estimate: Estimate
    # The settings that its file holds, and that are passed over since no model may have them.
    ignored: tuple[str, ...] = ()

    def __repr__(self) -> str:
        auc = "unknown" if self.estimate.auc is None else f"{self.estimate.auc:.3f}"
        return f"<Model: {len(self.montage.channels)} channels at {self.montage.rate:g} Hz, AUC {auc}>"

    @public
    def save(self, path: str | Path) -> None:
        """Write the model to the file `path`, whole or not at all. A file that is there is replaced."""
        header = _Header(VERSION, _as_stored(self.graph).to_document(), self.montage, self.estimate)
        with replacing(Path(path)) as scratch, zipfile.ZipFile(scratch, "w") as archive:
            archive.writestr("model.json", msgspec.json.format(msgspec.json.encode(header)))
            for node, arrays in self.fitted.items():
                for key, array in arrays.items():
                    with archive.open(f"{node}/{key}.npy", "w") as member:
                        np.save(member, array, allow_pickle=False)

    @classmethod
    @public
    def load(cls, path: str | Path) -> "Model":
        """Read the model in the file `path`, from this release or an earlier one."""
        try:
            with zipfile.ZipFile(path) as archive:
                return cls._read(archive)
        except InputError as error:
            raise InputError(f"model {path}: {error}") from error
        except OSError as error:
            raise InputError(f"cannot read the model {path}: {error.strerror or error}") from error
        except DAMAGE as error:
            raise InputError(f"{path} is not a p300flow model, or is damaged: {error}") from error

    @classmethod
    def _read(cls, archive: zipfile.ZipFile) -> "Model":
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise InputError(f"it unpacks to more than {MAX_BYTES >> 20} MiB")
        content = json.loads(archive.read("model.json"))
        if isinstance(content, dict) and content.get("version") != VERSION:
            raise InputError(f"it has version {content.get('version')}, and this p300flow reads {VERSION}")
        header = msgspec.convert(content, _Header)
        fitted: dict[str, Fitted] = {}
        for name in archive.namelist():
            if name.endswith(".npy"):
                node, key = name.removesuffix(".npy").split("/", 1)
                fitted.setdefault(node, {})[key] = read_array(archive, name)
        graph = _as_stored(named := read_graph(header.graph, fitted))
        for name, trainable in graph.of_type(Trainable).items():
            # A model that was trained elsewhere holds only what its nodes cannot do without.
            if name in fitted or trainable.needs_model or header.estimate.auc is not None:
                check_arrays(name, trainable, fitted.get(name, {}))
        if not (0 < header.montage.rate < 1e7 and header.montage.channels):
            raise InputError("it is damaged: it names no channels, or no sampling rate")
        estimate = header.estimate
        if estimate.response_z is None and estimate.auc is not None:
            # It is from before calibrations were tested against chance, so it is judged by what it holds.
            z = z_from_auc(estimate.auc, max(0, estimate.letters) * (len(estimate.accuracy) or USUAL_TARGETS))
            estimate = msgspec.structs.replace(estimate, response_z=z)
        if estimate.response_z is not None and "effects" in (voter := fitted.get(decoder_ends(graph)[0], {})):
            voter.setdefault("response_z", np.array(estimate.response_z))
        return cls(graph, header.montage, fitted, estimate, tuple(unstored_settings(named)))

    def complete_for(self, graph: Graph) -> dict[str, Fitted]:
        """As `fitted_for`, with an entry for each trained node of the graph, though it be empty."""
        fitted, nodes = self.fitted_for(graph), graph.of_type(Trainable)
        for name, node in nodes.items():
            if node.needs_model and name not in fitted:
                raise InputError(f"the model holds nothing for node {name!r}")
        return {name: fitted.get(name, {}) for name in nodes}

    def decoder_for(self, graph: Graph) -> Decoder:
        return Decoder(self.fitted_for(graph), self.montage, self.estimate)

    def fitted_for(self, graph: Graph) -> dict[str, Fitted]:
        """What was learnt, under the names of another graph that must compute the same scores."""
        names: dict[str, str] = {}
        ends, what = decoder_ends(graph), "voter" if voters_of(graph) else "scorer"
        own_ends = voters_of(self.graph) if voters_of(graph) else [port.node for port in score_ports(self.graph)]
        try:
            for end, own in zip_longest(ends, own_ends[: len(ends)]):
                if own is None:
                    raise InputError(f"the model has no decoder for its {what} {end!r}")
                self._match(graph, end, own, names)
        except InputError as error:
            advice = "To use this graph, train again with `p300flow train --graph`"
            raise InputError(f"the graph does not fit the model: {error}. {advice}") from error
        return {name: self.fitted[trained_name] for name, trained_name in names.items() if trained_name in self.fitted}

    def _match(self, graph: Graph, name: str, own: str, names: dict[str, str]) -> None:
        """Walk both graphs from the end up to the source, so that nodes' names need not agree."""
        node, trained = graph.nodes[name], self.graph.nodes[own]
        if isinstance(node, Source) and isinstance(trained, Source):
            return
        if type(node) is not type(trained):
            kinds = graph.specs[name].type, self.graph.specs[own].type
            raise InputError("its node {!r} is of type {}, where the model was trained with {}".format(name, *kinds))
        given, expected = graph.parameters(name), self.graph.parameters(own)
        differences = [
            f"{name}.{key} is {value!r}, but was {expected[key]!r} in training"
            for key, value in given.items()
            if value != expected[key] and key not in (*getattr(node, "free_parameters", ()), *node.never_stored)
        ]
        if differences and name not in voters_of(graph):
            raise InputError("; ".join(differences))
        names[name] = own
        for port, output in graph.inputs(name).items():
            own_output = self.graph.inputs(own)[port]
            if (graph.source_role(output) == AUX) != (self.graph.source_role(own_output) == AUX):
                raise InputError(f"{name}.{port} is fed by {output}, but was by {own_output} in training")
            self._match(graph, output.node, own_output.node, names)


def unstored_settings(graph: Graph) -> list[str]:
    """The `NODE.KEY`s that have a value which a model's file leaves out."""
    return [f"{name}.{key}" for name, node in graph.nodes.items() for key in node.never_stored if getattr(node, key)]


def _as_stored(graph: Graph) -> Graph:
    """Without its commands and the files that it writes to, which only a graph that the user names may have."""
    specs = dict(graph.specs)
    for name, node in graph.nodes.items():
        emptied: dict[str, Any] = {
            key: [] if isinstance(getattr(node, key), list) else None for key in node.never_stored
        }
        specs[name] = msgspec.structs.replace(specs[name], parameters=specs[name].parameters | emptied)
    return Graph(specs, graph.feeds, graph.hosts) if unstored_settings(graph) else graph
