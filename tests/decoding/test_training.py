import numpy as np
import pytest
from msgspec.structs import replace

import p300flow
from helpers import text_of, write_graph
from p300flow import InputError, Recording


def spelled(model, change=lambda recording: recording):
    return text_of(p300flow.spell(change(p300flow.simulate("YES", repetitions=25, sitting=1)), model, inline=True))


def test_the_simulated_person_is_seeded_and_hard(calibration, model):
    np.testing.assert_array_equal(p300flow.simulate("QUICK_FOX5").signal, calibration.signal)
    assert 0.2 < model.estimate.accuracy[0] < 0.75
    assert model.estimate.accuracy[-1] == 1
    assert not model.estimate.warnings


def test_wrong_labels_give_chance_and_a_warning(calibration):
    estimate = p300flow.train(calibration, text="Z9AZ9AZ9AZ").estimate
    assert abs(estimate.auc - 0.5) < 0.1
    assert "poor" in estimate.warnings[0]


def test_text_and_channels(calibration):
    model = p300flow.train(calibration.with_targets([None] * 10), text="quick fox5", channels=["pz", "Oz", "Fz", "Cz"])
    assert model.montage.channels == ("Pz", "Oz", "Fz", "Cz")
    assert spelled(model) == "YES"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"text": "ABC"}, "3 symbols, but the recordings have 10 trials"),
        ({"text": "QUICK FOX!"}, "'!' is not in the layout"),
        ({"channels": ["Pz", "C9"]}, "lacks the channels C9"),
    ],
)
def test_bad_calibrations(calibration, options, message):
    with pytest.raises(InputError, match=message):
        p300flow.train(calibration, **options)


@pytest.mark.parametrize(
    "edges",
    [
        ["eeg.signal -> filter -> slow -> scale -> spatial -> epochs.signal", "epochs -> score"],
        ["filter -> epochs.signal", "epochs -> slow -> scale"],
    ],
    ids=["xdawn before the epocher", "decimator after it"],
)
def test_nodes_work_on_either_side_of_the_epocher(calibration, tmp_path, edges):
    model = p300flow.train(calibration, graph=write_graph(tmp_path, extends="rivet-2008", edges=edges))
    assert spelled(model) == "YES"


def test_a_model_needs_only_the_channels_that_its_graph_selects(calibration, tmp_path):
    nodes = {"pick": {"type": "channels", "keep": ["Fz", "Cz", "P3", "Pz"]}}
    graph = write_graph(tmp_path, extends="default", nodes=nodes, edges=["eeg.signal -> pick -> filter"])
    assert p300flow.train(calibration, graph=graph).montage.channels == ("Fz", "Cz", "P3", "Pz")


def with_column(column, values):
    def change(recording):
        signal = recording.signal.copy()
        signal[:, column] = values(signal)
        return replace(recording, signal=signal)

    return change


@pytest.mark.parametrize(
    ("change", "warnings"),
    [
        (with_column(2, lambda signal: 0), ["channel P3 is left out: it is flat"]),
        (with_column(2, lambda signal: -187_500), ["channel P3 is left out: it is flat"]),
        (with_column(2, lambda signal: np.nan), ["channel P3 is left out: it is flat"]),
        (with_column(4, lambda signal: signal[:, 1]), ["channel P4 is left out: it repeats Cz"]),
        (lambda own: replace(own, signal=own.signal - own.signal.mean(axis=1, keepdims=True)), []),
    ],
    ids=["zero", "railed", "NaN", "bridged", "average reference"],
)
def test_singular_data_trains_and_names_what_is_left_out(calibration, change, warnings):
    model = p300flow.train(change(calibration))
    assert model.estimate.warnings == warnings
    assert spelled(model, change) == "YES"


def test_a_recording_from_arrays_with_words_for_symbols():
    layout = [["YES", "NO"], ["HELP", "é"]]
    simulated = p300flow.simulate("[NO]é[HELP][YES][NO]é", layout=layout, repetitions=20)
    flashes = [(number, flash) for number, trial in enumerate(simulated.trials()) for flash in trial.flashes]
    recording = Recording.from_arrays(
        simulated.signal.tolist(),
        256,
        layout=layout,
        onsets=np.array([flash.onset for _, flash in flashes]),
        flashes=[[["YES", "NO", "HELP", "é"][cell] for cell in flash.cells] for _, flash in flashes],
        trials=np.array([number for number, _ in flashes]),
        targets=["NO", "é", "HELP", 0, None, None],
    )
    decisions = p300flow.spell(recording, p300flow.train(recording))
    assert [decision.symbol for decision in decisions[4:]] == ["NO", "é"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"onsets": [256]}, "outside the signal's 2 seconds"),
        ({"flashes": [[2]]}, "cell 2 is outside"),
        ({"trials": [0, 0]}, "2 trial numbers"),
        ({"channels": ["Cz"]}, r"must be \(n_times, 1 channels\)"),
        ({"unit": "furlong"}, "furlong"),
    ],
)
def test_bad_arrays(changes, message):
    arguments = {"layout": "AB", "onsets": [1.0], "flashes": ["A"], "trials": [0]} | changes
    with pytest.raises(InputError, match=message):
        Recording.from_arrays(np.zeros((512, 3)), 256, **arguments)


def test_a_calibration_with_fewer_flashes_than_weights_keeps_its_scores_on_one_scale(data):
    recording = data / "openvibe/golden/speller.ov"
    assert text_of(p300flow.spell(recording, p300flow.train(recording), inline=True)) == "AB"
