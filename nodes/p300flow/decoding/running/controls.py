"""What `control` can do to a decoder beside changing its settings: give it another model, or a new person."""

from collections.abc import Mapping

from p300flow.decoding.learner.base import BaseLearner
from p300flow.decoding.model.checking import check_model
from p300flow.decoding.model.estimate import Decoder
from p300flow.decoding.model.model import Model
from p300flow.decoding.model.notes import ModelNotes, giving
from p300flow.decoding.running.node_wrapping import OF_TRIALS
from p300flow.decoding.structure import decoder_nodes, needs_model, voters_of
from p300flow.decoding.trainable import Trainable
from p300flow.server.errors import InputError
from p300flow.server.frames import Revision
from p300flow.server.graph.graph import Graph
from p300flow.server.launcher.controls import Controls
from p300flow.server.plan import NodePlan
from p300flow.signal.montage import Montage, channel_key, some_names


class ModelControls(Controls):
    """montage: that of the model that the run begins with."""

    def __init__(self, graph: Graph, plans: Mapping[str, NodePlan], montage: Montage | None) -> None:
        super().__init__(graph, plans)
        self._first_montage = montage
        self._before_voters = {name for voter in voters_of(graph) for name in graph.upstream(voter)}
        if montage and not voters_of(graph):
            self._before_voters = set(decoder_nodes(graph))
        if any(self._sees_trials(name) and not graph.is_observer(name) for name in graph.nodes):
            self.when = "from the next trial on"

    def act(self, action: tuple[str, ...], number: int, in_force: Revision) -> tuple[Revision, str]:
        montage = self._first_montage or ModelNotes.of(in_force).montage
        match action:
            case ("model", path):
                return giving(self._decoder(path, montage), given=number), f"the model is {path}"
            case ("new-person",):
                self._refuse_unless_it_can_learn(montage)
                sentence = "it is a new person: nothing is typed until their response is known"
                return giving(None, given=number, person=number), sentence
        return super().act(action, number, in_force)

    def changeable(self, name: str) -> tuple[str, ...]:
        """A recording says what was changed before each trial, and not where in the signal that took effect."""
        return () if name in self._before_voters and not self._sees_trials(name) else super().changeable(name)

    def why_fixed(self, name: str, key: str) -> str:
        is_in_decoder = name in self._before_voters and bool(self.plans[name].inputs)
        if is_in_decoder and needs_model(self.graph):
            return "the model was trained with it"
        if name in self._before_voters and key in self.plans[name].changeable:
            return "the node comes before the epocher"
        return super().why_fixed(name, key)

    def _decoder(self, path: str, montage: Montage | None) -> Decoder:
        if montage is None:
            raise InputError("the run has no model to replace: let it calibrate, or start it again with --model")
        check_model(model := Model.load(path))
        fitted = model.complete_for(self.graph)
        self._refuse_models_of_signal()
        if _gist(model.montage) != _gist(montage):
            ours, theirs = (
                f"{some_names(own.channels)} at {own.rate:g} Hz in {own.unit}" for own in (montage, model.montage)
            )
            raise InputError(f"the run decodes {ours}, and that model takes {theirs}. Start the run again with --model")
        return Decoder(fitted, model.montage, model.estimate)

    def _refuse_unless_it_can_learn(self, montage: Montage | None) -> None:
        if not self.graph.of_type(BaseLearner):
            raise InputError(
                "this run cannot calibrate, since it was started with --model alone. Give it the new person's model "
                "with `control model`, or start it with --learn or --calibrate"
            )
        if montage is None:
            raise InputError("the run has no model yet, so start it again for the new person")
        self._refuse_models_of_signal()

    def _refuse_models_of_signal(self) -> None:
        for name, node in self.graph.of_type(Trainable).items():
            if node.needs_model and not self._sees_trials(name):
                raise InputError(
                    f"node {name!r} is trained and comes before the epocher, so it cannot change between trials"
                )

    def _sees_trials(self, name: str) -> bool:
        return any(kind in OF_TRIALS for kind in self.plans[name].inputs.values())


def _gist(montage: Montage) -> object:
    return [*map(channel_key, montage.channels)], round(montage.rate), montage.unit
