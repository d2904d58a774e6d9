"""What `train` does: from labelled recordings to a model, with all that is wrong with them."""

from collections.abc import Mapping, Sequence

from msgspec.structs import replace

from p300flow.decoding.model.estimate import NO_RESPONSE, POOR_AUC
from p300flow.decoding.model.model import Model
from p300flow.decoding.training.calibration import prepare
from p300flow.decoding.training.cross_validation import cross_validate, fit_decoder
from p300flow.decoding.training.fitting import Fitting, one_thread
from p300flow.decoding.training.scores import flash_auc, scored_trials
from p300flow.decoding.training.speed import usual_pause
from p300flow.server.errors import InputError
from p300flow.server.graph.graph import Graph
from p300flow.trials.layout import FLAGS_ONLY
from p300flow.trials.recording import Recording, Trial

FLAGS_IN_DOUBT = (
    "the markers were read as target flags alone, and may mean something else. `p300flow info` shows how they are "
    "read; give --layout, or name their channel and values with --dialect"
)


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
    fitting, labelled, electrodes, warnings = prepare(graph, recordings, channels, keeps_flat=keeps_flat)
    # Scales and the like, which see no label, are shared by the folds. That makes training twice as fast.
    fitting.fit_unsupervised(labelled)
    fitted, estimate = fit_decoder(fitting, labelled, people=people, pause=usual_pause(recordings))
    auc = estimate.auc or 0.0
    if doubt := electrodes.effects.doubt(auc):
        warnings.append(doubt)
    if auc < POOR_AUC:
        _refuse_swapped_lines(fitting, labelled, auc)
        warnings.append(
            f"the calibration is poor (AUC {auc:.2f}): expect slow or missing letters. Check that the layout "
            "and the targets are the screen's, then the electrodes and that the person attends, and calibrate longer"
        )
        warnings += [FLAGS_IN_DOUBT] * (fitting.trials[labelled[0]].layout == FLAGS_ONLY)
    warnings += [NO_RESPONSE] * (not estimate.response_found)
    n_people = len({people[trial] for trial in labelled}) if people else 0
    estimate = replace(estimate, warnings=warnings, suspects=electrodes.suspects, doubt=doubt, people=n_people)
    return Model(fitting.graph, electrodes.montage, fitted, estimate)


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


def _refuse_swapped_lines(fitting: Fitting, labelled: list[int], auc: float) -> None:
    """On a square grid, markers whose rows are taken for columns fit perfectly, and only the EEG shows it."""
    trials = fitting.trials
    if all(trials[number].layout.rows == trials[number].layout.columns for number in labelled):
        fitting.trials = [trial._replace(target=_mirrored(trial)) for trial in trials]
        scores = cross_validate(fitting, labelled)[fitting.outputs[0]]
        better = flash_auc(scored_trials(scores, [fitting.trials[n] for n in labelled]))
        if better > max(POOR_AUC, auc + 0.05):
            raise InputError(
                f"the markers' rows and columns are swapped: the AUC is {auc:.2f} as they are read, and {better:.2f} "
                "the other way round. Exchange rows and columns in the dialect"
            )


def _mirrored(trial: Trial) -> int | None:
    side = trial.layout.columns
    return None if trial.target is None else trial.target % side * side + trial.target // side
