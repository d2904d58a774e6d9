"""What a researcher does from Python."""

import io
from importlib.metadata import version

import numpy as np
import pytest
from msgspec.structs import replace

import p300flow
import p300flow.frames
from p300flow.estimators import Xdawn, XdawnBlend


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


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda word, model: p300flow.simulate("A", repetitions=0), "repetitions cannot be 0"),
        (lambda word, model: p300flow.simulate("A", seed=-1), "seed cannot be -1"),
        (lambda word, model: p300flow.train([3]), "file cannot be 3"),
        (lambda word, model: p300flow.train(word, settings=["a"]), r"settings cannot be \['a'\]"),
        (lambda word, model: p300flow.train(word, channels=[1]), r"channels cannot be \[1\]"),
        (lambda word, model: p300flow.spell([], model), r"recordings cannot be \[\]"),
        (lambda word, model: p300flow.spell(word, 3), "model cannot be 3"),
        (lambda word, model: p300flow.evaluate(word, test_text=3), "test_text cannot be 3"),
        (lambda word, model: p300flow.sensors(word, step=1.5), "step cannot be 1.5"),
        (lambda word, model: p300flow.run("default", model, stop=True), "stop cannot be True"),
        (lambda word, model: model.save(None), "path cannot be None"),
        (lambda word, model: Xdawn(0).fit(word.signal[:8], [0, 1] * 4), "n_components cannot be 0"),
        (lambda word, model: XdawnBlend(-3).fit(word.signal[:8], [0, 1] * 4), "sfreq cannot be -3"),
    ],
)
def test_a_bad_argument_is_refused_with_its_name_and_value(word, model, call, complaint):
    with pytest.raises(p300flow.InputError, match=complaint):
        call(word, model)


def test_what_only_behaves_like_the_right_type_is_still_taken(tmp_path, model):
    flashes = {"onsets": np.ones(1), "flashes": np.zeros((1, 1), int), "trials": range(1)}
    names = (name for name in ("Cz", "Pz"))
    recording = p300flow.Recording.from_arrays(
        np.zeros((512, 2)), np.int64(256), layout=("A", "B"), channels=names, **flashes
    )
    assert (recording.channels, len(p300flow.simulate("A", repetitions=np.int64(1)).trials())) == (("Cz", "Pz"), 1)
    model.save(tmp_path / "a.model")
    assert p300flow.Model.load(io.BytesIO((tmp_path / "a.model").read_bytes())).montage == model.montage


def test_all_that_is_public_has_a_docstring():
    for module in (p300flow, p300flow.frames, p300flow.estimators):
        for thing in (getattr(module, name) for name in module.__all__):
            assert thing.__doc__, thing
            assert isinstance(thing, type) or "Parameters\n" in thing.__doc__, thing
