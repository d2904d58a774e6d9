"""What `train` does with the recordings that it has opened: cut the epochs, fit each node, and judge the result."""

from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from p300flow.decoding.model.model import Model
from p300flow.decoding.training.calibration import cut_epochs
from p300flow.decoding.training.cross_validation import fit_decoder
from p300flow.decoding.training.doubts import with_doubts
from p300flow.decoding.training.fitting import one_thread
from p300flow.decoding.training.speed import usual_pause
from p300flow.server.errors import InputError
from p300flow.server.graph.graph import Graph
from p300flow.trials.recording import Recording


@one_thread()
def fit_model(
    graph: Graph,
    recordings: Sequence[Recording],
    channels: Sequence[str] | None = None,
    people: Sequence[int] | None = None,
    *,
    keeps_flat: bool = False,
) -> Model:
    """people: whose each trial is, for a model that is meant for someone else. keeps_flat: as `choose_electrodes`."""
    calibration = cut_epochs(graph, recordings, channels, keeps_flat=keeps_flat)
    fitting, labelled = calibration.fitting, calibration.labelled
    # Scales and the like, which see no label, are shared by the folds. That makes training twice as fast.
    fitting.fit_unsupervised(labelled)
    fitted, estimate = fit_decoder(fitting, labelled, people=people, pause=usual_pause(recordings))
    n_people = len({people[trial] for trial in labelled}) if people else 0
    estimate = with_doubts(replace(estimate, people=n_people), calibration)
    return Model(fitting.graph, calibration.electrodes.montage, fitted, estimate)


def fit_on_people(
    graph: Graph, people: Mapping[str, Sequence[Recording]], channels: Sequence[str] | None = None
) -> Model:
    """A model for a newcomer to start with. Its estimate, and the voter's trust, come from people held out."""
    owners = []
    for number, (name, recordings) in enumerate(people.items()):
        trials = [trial for recording in recordings for trial in recording.trials()]
        if all(trial.target is None for trial in trials):
            raise InputError(f"{name}: the calibration has no targets; give the text that was spelled as `text`")
        owners += [number] * len(trials)
    return fit_model(graph, [recording for recordings in people.values() for recording in recordings], channels, owners)
