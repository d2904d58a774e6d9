"""A model from OpenViBE's spatial filter and classifier, and those two files from a model."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.decoding.ends import with_source
from p300flow.decoding.epocher import Epocher
from p300flow.decoding.features.projector import Projector
from p300flow.decoding.features.standardiser import Standardiser
from p300flow.decoding.model.estimate import Estimate
from p300flow.decoding.model.model import Model
from p300flow.decoding.scorers.linear import LinearScorer
from p300flow.decoding.structure import decoder_nodes
from p300flow.decoding.trainable import Trainable
from p300flow.io.openvibe.config_files import NON_TARGET, TARGET, read_classifier, spatial_filter
from p300flow.io.openvibe.importing import Imported
from p300flow.server.errors import InputError
from p300flow.server.frames import Chunk, Description, Fitted
from p300flow.server.graph.graph import Graph
from p300flow.server.graph.graph_file import graph_from_document
from p300flow.server.graph.registry import NodeSpec
from p300flow.server.node import Node
from p300flow.signal.bandpass import Bandpass
from p300flow.signal.channels import Channels
from p300flow.signal.decimator import Decimator
from p300flow.signal.montage import SCALP, Montage

MOST_LEFT_OUT = 256
USUAL_RATES = (100, 120, 125, 128, 160, 200, 240, 250, 256, 300, 400, 500, 512, 600, 1000, 1024, 1200, 2000, 2048)


def imported_model(imported: Imported, rate: float | None, channels: Sequence[str] | None) -> Model:
    """OpenViBE's files name neither rate nor channels, so by default those go by their sizes and by position."""
    graph = with_source(graph_from_document(imported.document), NodeSpec("file_source"))
    absent = [box.missing_file for box in imported.spatial.values()]
    absent += [imported.classifier] if imported.classifier and not imported.classifier.is_file() else []
    if any(absent) or imported.classifier is None:
        raise InputError(
            f"it has not been trained: {', '.join(file.name for file in absent if file) or 'a classifier'} is missing"
        )
    classes = read_classifier(imported.classifier)
    if classes.keys() != {TARGET, NON_TARGET} or len({len(weights) for weights, _ in classes.values()}) != 1:
        raise InputError(f"{imported.classifier.name} tells {' from '.join(classes)}, not Target from NonTarget")
    (target, target_bias), (other, other_bias) = classes[TARGET], classes[NON_TARGET]

    fitted: dict[str, Fitted] = {
        name: {"filters": spatial_filter(box.settings, box.matrix_file).T} for name, box in imported.spatial.items()
    }
    names = tuple(channels or _default_channels(graph, fitted))
    n_outputs = _spatial_map(graph, fitted, names)[0].shape[1]
    lengths = {candidate: _epoch_length(graph, candidate) for candidate in ([rate] if rate else USUAL_RATES)}
    rates = [candidate_rate for candidate_rate, length in lengths.items() if length * n_outputs == len(target)]
    if len(rates) != 1:
        expected = f"{rate:g} Hz" if rate else "one usual rate; give --rate"
        raise InputError(f"its {len(target)} weights for {n_outputs} channels do not fit {expected}")
    fitted["score"] = {"weights": (target - other).reshape(n_outputs, -1).T, "bias": np.array(target_bias - other_bias)}
    return Model(graph, Montage(names, float(rates[0]), None), fitted, Estimate(0, None, []))


def exported(model: Model) -> tuple[Array | None, Array, float]:
    """The spatial filter (n_outputs, n_channels) if the model has one, and the classifier's weights and bias."""
    graph = model.graph
    *steps, scorer, _ = decoder_nodes(graph)
    for name in steps:
        if obstacle := _obstacle(graph.nodes[name]):
            raise InputError(
                f"OpenViBE cannot reproduce node {name!r}: {obstacle}. Train with the graph openvibe-xdawn"
            )
    if not isinstance(graph.nodes[scorer], LinearScorer):
        raise InputError(f"OpenViBE cannot reproduce node {scorer!r}: it is not a linear scorer")
    order = [
        type(graph.nodes[name])
        for name in steps
        if isinstance(graph.nodes[name], Bandpass | Decimator | Epocher | Standardiser)
    ]
    if Decimator in order[order.index(Epocher) :] or (
        Standardiser in order and Bandpass in order[order.index(Standardiser) :]
    ):
        raise InputError("OpenViBE can reproduce a graph only if it filters, decimates and then epochs, in that order")
    if not _epoch_length(graph, model.montage.rate):
        raise InputError(
            f"OpenViBE needs a whole rate that the decimation divides, and this is {model.montage.rate:g} Hz"
        )
    matrix, offset = _spatial_map(graph, model.fitted, model.montage.channels)
    weights = model.fitted[scorer]["weights"]
    bias = float(model.fitted[scorer]["bias"] + np.sum(weights * offset))
    if graph.of_type(Projector):
        return matrix.T, weights.T.ravel(), bias
    return None, (weights @ matrix.T).T.ravel(), bias


def box_settings(model: Model) -> Iterator[str]:
    """The boxes that an exported model needs. Its choice and scaling of channels are part of the exported numbers."""
    graph = model.graph
    for node in graph.of_type(Bandpass).values():
        yield f"Temporal Filter: Butterworth band pass of order {node.order}, from {node.low:g} to {node.high:g} Hz"
    for decimator in graph.of_type(Decimator).values():
        yield f"Signal Decimation: factor {decimator.factor}"
    if graph.of_type(Projector):
        yield "Spatial Filter: with p300-spatial-filter.cfg as its settings file"
    for epocher in graph.of_type(Epocher).values():
        yield f"Stimulation Based Epoching: {epocher.duration:g} s, with an offset of {epocher.offset:g} s"
    yield "Feature Aggregator, and Classifier Processor: p300-classifier.cfg"


def _obstacle(node: Node) -> str | None:
    if isinstance(node, Bandpass):
        return "its filters run forwards only" if node.zero_phase else None
    if isinstance(node, Decimator):
        return None if node.factor and node.smoothing == "mean" else "it decimates by a fixed factor, taking means"
    if isinstance(node, Epocher):
        if node.delay:
            return "it has no delay; train with epochs.offset instead"
        return None if node.align == "floor" else "it does not interpolate between samples"
    if isinstance(node, Standardiser):
        return "it neither clips nor repairs" if node.clip or node.repair or node.drift else None
    return None if isinstance(node, Projector | Channels) else "it has no such box"


def _default_channels(graph: Graph, fitted: dict[str, Fitted]) -> list[str]:
    """The fewest channels, by name or by place, that give the spatial filter as many as it takes."""
    chain = [name for name in decoder_nodes(graph) if isinstance(graph.nodes[name], Channels) or name in fitted]
    first = graph.nodes[chain[0]] if chain else None
    n_inputs = next((len(fitted[name]["filters"]) for name in chain if name in fitted), None)
    if isinstance(first, Channels) and first.keep and not any(name.startswith("#") for name in first.keep):
        return first.keep
    if isinstance(first, Channels) and first.keep and all(name[1:].isdecimal() for name in first.keep):
        # Numbers in the selector count from the stream's first channel, so all before them are needed too.
        return [f"#{number}" for number in range(1, max(int(name[1:]) for name in first.keep) + 1)]
    prefix = SCALP if isinstance(first, Channels) and first.keep == [SCALP] else "#"
    for count in range(n_inputs, n_inputs + MOST_LEFT_OUT) if n_inputs else ():
        names = tuple(f"{prefix}{number}" for number in range(1, count + 1))
        with suppress(InputError):
            _spatial_map(graph, fitted, names)
            return list(names)
    raise InputError("its files do not say which channels it takes; name them with --channels")


def _spatial_map(graph: Graph, fitted: dict[str, Fitted], channels: tuple[str, ...]) -> tuple[Array, Array]:
    """All the spatial nodes as one `signal @ matrix + offset`, found by passing each channel through them alone."""
    description, probe = Description(1.0, channels), Chunk(0, np.eye(len(channels) + 1, len(channels), k=-1))
    for name, described in graph.nodes.items():
        if isinstance(described, Channels | Projector | Standardiser):
            node = graph.specs[name].build()
            if isinstance(node, Trainable):
                node.fitted = fitted[name]
                if len(filters := node.fitted.get("filters", description.channels)) != len(description.channels):
                    raise InputError(
                        f"its spatial filter takes {len(filters)} channels, not {len(description.channels)}"
                    )
            (first,), (second,) = (node.process(frame, "in") for frame in (description, probe))
            assert isinstance(first, Description)
            assert isinstance(second, Chunk)
            description, probe = first, second
    return probe.data[1:] - probe.data[0], probe.data[0]


def _epoch_length(graph: Graph, rate: float) -> int:
    """In samples, or 0 if OpenViBE could not run at that rate."""
    for decimator in graph.of_type(Decimator).values():
        rate /= decimator.factor or 1
    return next(iter(graph.of_type(Epocher).values())).length(rate) if float(rate).is_integer() else 0
