"""What is wrong with a calibration, once its held-out scores are known."""

from msgspec.structs import replace

from p300flow.decoding.model.estimate import NO_RESPONSE, POOR_AUC, Estimate
from p300flow.decoding.training.calibration import Calibration
from p300flow.decoding.training.cross_validation import cross_validate
from p300flow.decoding.training.fitting import Fitting
from p300flow.decoding.training.scores import flash_auc, scored_trials
from p300flow.server.errors import InputError
from p300flow.trials.layout import FLAGS_ONLY
from p300flow.trials.recording import Trial

FLAGS_IN_DOUBT = (
    "the markers were read as target flags alone, and may mean something else. `p300flow info` shows how they are "
    "read; give --layout, or name their channel and values with --dialect"
)


def with_doubts(estimate: Estimate, calibration: Calibration) -> Estimate:
    """The estimate with its warnings. Raises InputError where the markers have plainly been misread."""
    fitting, labelled, electrodes, warnings = calibration
    auc, warnings = estimate.auc or 0.0, list(warnings)
    if doubt := electrodes.effects.doubt(auc):
        warnings.append(doubt)
    if estimate.only_scores:
        return replace(estimate, warnings=warnings, suspects=electrodes.suspects, doubt=doubt)
    if auc < POOR_AUC:
        _refuse_swapped_lines(fitting, labelled, auc)
        warnings.append(
            f"the calibration is poor (AUC {auc:.2f}): expect slow or missing letters. Check that the layout "
            "and the targets are the screen's, then the electrodes and that the person attends, and calibrate longer"
        )
        if fitting.trials[labelled[0]].layout == FLAGS_ONLY:
            warnings.append(FLAGS_IN_DOUBT)
    if not estimate.response_found:
        warnings.append(NO_RESPONSE)
    return replace(estimate, warnings=warnings, suspects=electrodes.suspects, doubt=doubt)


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
