"""A model made from other people for a newcomer to start with, and a short calibration that starts from a model."""

import logging
from collections.abc import Mapping, Sequence

from p300flow.core.errors import InputError
from p300flow.core.recording import Recording
from p300flow.graph.ends import with_source
from p300flow.graph.graph import Graph
from p300flow.graph.model import Model
from p300flow.graph.registry import NodeSpec
from p300flow.learning.choosing import choose_model, why_the_model_stays
from p300flow.learning.fitting import one_thread
from p300flow.learning.letters import cut_letters
from p300flow.learning.memory import Memory
from p300flow.learning.people import Person
from p300flow.learning.refitting import Refitting
from p300flow.learning.training import fit_model

log = logging.getLogger(__name__)


def fit_on_people(graph: Graph, people: Mapping[str, Person], channels: Sequence[str] | None = None) -> Model:
    """From their calibration files. The estimate, and the voter's trust, come from people who were held out."""
    if len(people) < 2:
        raise InputError(f"a starting model needs at least two people, and the list has {len(people)}")
    recordings = {}
    for name, person in people.items():
        try:
            recordings[name] = person.load_calibration()
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
    chosen = [person.channels for person in people.values() if person.channels]
    if chosen and not channels:
        channels = [name for name in chosen[0] if all(name in names for names in chosen)]
        if not channels:
            raise InputError("the people's lists of channels have none in common")
    return fit_on_recordings(graph, recordings, channels)


def fit_on_recordings(
    graph: Graph, people: Mapping[str, Sequence[Recording]], channels: Sequence[str] | None = None
) -> Model:
    owners = []
    for number, (name, recordings) in enumerate(people.items()):
        trials = [trial for recording in recordings for trial in recording.trials()]
        if all(trial.target is None for trial in trials):
            raise InputError(f"{name}: the calibration has no targets; give the text that was spelled as `text`")
        owners += [number] * len(trials)
    return fit_model(graph, [recording for recordings in people.values() for recording in recordings], channels, owners)


@one_thread()
def fit_from_model(graph: Graph, start: Model | None, recordings: Sequence[Recording]) -> Model:
    """As the learner would fit it in a run. The model stays as it is if the new one is no better."""
    assert start is not None
    graph = with_source(graph, NodeSpec("file_source"))
    refitting, fitted = Refitting(graph), start.fitted_for(graph)
    memory = Memory.of_model(refitting, fitted, start.estimate)
    for recording in recordings:
        for letter in cut_letters(graph, refitting.for_cutting(fitted), start.montage, recording, refitting.first):
            if letter.start.target is not None:
                letter.is_known = True
                memory.letters.append(letter)
    if len(memory.letters) < 2:
        raise InputError("the calibration needs two usable letters with targets; --text gives the targets")
    memory.label(refitting)
    learnt = memory.refit(refitting, fitted)
    chosen = choose_model(refitting, memory.sure(), {"start": fitted}, learnt.estimate if learnt else None)
    if learnt and chosen == "refitted":
        return Model(graph, start.montage, learnt.fitted, learnt.estimate)
    log.warning("%s", why_the_model_stays(chosen))
    return start
