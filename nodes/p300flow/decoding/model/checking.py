"""Tries a model's arrays on a made-up flash, so that a damaged model is refused before the run and not in a letter."""

import numpy as np

from p300flow.decoding.epocher import Epocher
from p300flow.decoding.model.model import Model
from p300flow.decoding.running.node_wrapping import is_our_own, plan_alone
from p300flow.decoding.structure import decoder_nodes, voters_of
from p300flow.server.errors import InputError
from p300flow.server.frames import Chunk, Description, End, Frame
from p300flow.server.graph.graph import Port
from p300flow.server.node import AUX
from p300flow.server.worker.stage import play
from p300flow.trials.frames import Flash, TrialEnd, TrialStart
from p300flow.trials.layout import Layout

MOST_VALUES = 1 << 22


def check_model(model: Model) -> None:
    """A decoder with a user's own node is left alone, since that may do more than compute.

    So is one that takes `aux`, since a model does not say which channels that has.
    """
    graph, montage = model.graph, model.montage
    names, epochers = (
        [name for name in decoder_nodes(graph) if name not in voters_of(graph)],
        graph.of_type(Epocher).values(),
    )
    onset = 1 + sum(abs(node.offset) + abs(node.delay or 0.0) for node in epochers)
    shape = (round((2 * onset + sum(node.duration for node in epochers)) * montage.rate), len(montage.channels))
    is_ours = all(is_our_own(graph.specs[name]) for name in names)
    takes_aux = any(graph.source_role(graph.feeds[port]) == AUX for port in graph.entries())
    if takes_aux or not is_ours or shape[0] * shape[1] > MOST_VALUES:
        return
    # Irregular enough, and NumPy's random numbers would stay in the launcher's memory.
    noise = np.sin(np.arange(shape[0] * shape[1]) ** 2.0).reshape(shape)
    opening, trial = Description(montage.rate, montage.channels, montage.unit), TrialStart(0.0, Layout(("A", "B"), 2))
    made_up: dict[str, list[Frame]] = {
        "signal": [opening, Chunk(0, noise), End()],
        "events": [opening, trial, Flash(onset, (0,)), TrialEnd(onset), End()],
    }
    streams = {graph.feeds[port]: made_up[graph.kinds[graph.feeds[port]]] for port in graph.entries()}
    for name in names:
        # Without the calibration's amplitude, an epocher takes a signal of any size.
        fitted = {key: array for key, array in model.fitted.get(name, {}).items() if key != "amplitude"}
        inputs = {port: streams[output] for port, output in graph.inputs(name).items()}
        try:
            with np.errstate(all="ignore"):
                outputs = play(plan_alone(graph, name, fitted), inputs)
            streams |= {Port(name, port): frames for port, frames in outputs.items()}
        except (ValueError, LookupError, TypeError, ArithmeticError) as error:
            raise InputError(f"the model is damaged: node {name!r} cannot run on its arrays ({error})") from error
