"""What a researcher does from Python."""

from importlib.metadata import version

import pytest
from msgspec.structs import replace

import p300flow


def test_evaluating_and_the_score_of_each_flash(calibration, word, model):
    result = p300flow.evaluate(calibration, word.with_targets([None] * 3), test_text="YES")
    scores = p300flow.scores(word, model)
    assert [[score.cells for score in trial] for trial in scores] == [
        [flash.cells for flash in trial.flashes] for trial in word.trials()
    ]
    targets, others = (
        [
            score.value
            for trial, flashes in zip(word.trials(), scores, strict=True)
            for score in flashes
            if (trial.target in score.cells) == wanted
        ]
        for wanted in (True, False)
    )
    assert result.auc == pytest.approx(sum(target > other for target in targets for other in others) / (60 * 300))
    last = result.by_repetitions[-1]
    assert (last.accuracy, last.interval) == (1.0, pytest.approx((0.44, 1.0), abs=0.01))


def test_a_noisy_electrode_is_ranked_last_however_much_it_shows(calibration):
    signal = calibration.signal.copy()
    signal[:, 3] *= 20
    ranking = p300flow.sensors(replace(calibration, signal=signal))
    assert (ranking.ranking[-1], ranking.faulty, len(ranking.ranking)) == ("Pz", ["Pz"], 8)
    with pytest.raises(p300flow.InputError, match="Did you mean 'ssnr'"):
        p300flow.sensors(calibration, criterion="snr")


def test_errors_name_arguments_and_not_flags(word, calibration, model):
    unlabelled = word.with_targets([None] * 3)
    attempts = {
        "with text=": lambda: p300flow.train(unlabelled),
        "with test_text=": lambda: p300flow.evaluate(calibration, unlabelled),
        "pass model=": lambda: p300flow.run("default"),
        "settings={'NODE.files': ...}": lambda: list(p300flow.run("default", model, inline=True)),
    }
    for phrase, attempt in attempts.items():
        with pytest.raises(p300flow.InputError) as refusal:
            attempt()
        assert phrase in str(refusal.value)
        assert "--" not in str(refusal.value)


def test_the_version_and_a_models_repr(model):
    assert p300flow.__version__ == version("p300flow")
    assert repr(model) == f"<Model: 8 channels at 256 Hz, AUC {model.estimate.auc:.3f}>"
