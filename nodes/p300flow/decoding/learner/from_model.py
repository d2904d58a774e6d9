"""`train --model`: a short calibration that starts from a model, fitted as the learner would fit it in a run."""

import logging
from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from p300flow.decoding.ends import with_source
from p300flow.decoding.learner.buffer import LetterBuffer
from p300flow.decoding.learner.choosing import WHY_IT_STAYS, choose_model
from p300flow.decoding.learner.letters import Letter
from p300flow.decoding.learner.refitted_nodes import epochs_port, keep_networks
from p300flow.decoding.model.estimate import Decoder
from p300flow.decoding.model.model import Model
from p300flow.decoding.training.calibration import fitting_of_recordings
from p300flow.decoding.training.fitting import one_thread
from p300flow.server.errors import InputError
from p300flow.server.frames import Description
from p300flow.server.graph.graph import Graph
from p300flow.server.graph.registry import NodeSpec
from p300flow.trials.frames import Epoch, TrialStart
from p300flow.trials.recording import Recording

log = logging.getLogger(__name__)


@one_thread()
def fit_from_model(graph: Graph, model: Model | None, recordings: Sequence[Recording]) -> Model | None:
    """The model itself if the new one is no better, and None if neither finds a response in the recordings."""
    assert model is not None
    graph = with_source(graph, NodeSpec("file_source"))
    buffer = LetterBuffer.of(graph, start := model.decoder_for(graph))
    keep_networks(graph, start)
    cut = cut_letters(graph, start, recordings)
    buffer.letters = [replace(letter, is_known=True) for letter in cut if letter.start.target is not None]
    if len(buffer.letters) < 2:
        raise InputError("the calibration needs two usable letters with targets; --text gives the targets")
    buffer.label(graph)
    new = buffer.refit(graph, start.montage, start, start)
    if (chosen := choose_model(graph, buffer.sure(), None, start, new)) == "refitted" and new:
        return Model(graph, new.montage, new.fitted, new.estimate)
    log.warning("%s", WHY_IT_STAYS[chosen is not None])
    return model if chosen else None


def cut_letters(graph: Graph, decoder: Decoder, recordings: Sequence[Recording]) -> Iterator[Letter]:
    """What the epocher gives for each trial that has enough."""
    fitting = fitting_of_recordings(graph, recordings, decoder.montage, epochs_port(graph))
    trials: list[tuple[TrialStart, Description, list[Epoch]]] = []
    for frame in fitting.apply(decoder.fitted, range(len(fitting.trials))):
        if isinstance(frame, Description):
            stream = frame
        elif isinstance(frame, TrialStart):
            trials.append((replace(frame, target=fitting.trials[len(trials)].target), stream, []))
        elif isinstance(frame, Epoch):
            trials[-1][2].append(frame)
    return filter(None, (Letter.of(*trial) for trial in trials))
