from typing import get_args

import numpy as np
import pytest
from msgspec.structs import replace
from scipy.linalg import eigh

import p300flow
from helpers import assert_refused, text_of
from p300flow.algorithms import sensors
from p300flow.decoding.training.scores import flash_auc
from p300flow.evaluation.sensors import CriterionName, rank_sensors
from p300flow.server.graph.graph_file import load_graph
from people import PEOPLE, scored_test


def test_dropping_a_channel_by_update_agrees_with_solving_again():
    random = np.random.default_rng(0)
    evoked, signal = random.normal(size=(9, 7)), random.normal(size=(50, 7))
    left = [0, 2, 3, 4, 5, 6]

    def ssnr(channels):
        return eigh(evoked[:, channels].T @ evoked[:, channels], signal[:, channels].T @ signal[:, channels])[0][
            -4:
        ].mean()

    value, without = sensors.filtered_power(sensors.Powers(evoked, signal.T @ signal), 4, relative=True)(left)
    assert value == pytest.approx(ssnr(left))
    assert without == pytest.approx([ssnr([own for own in left if own != channel]) for channel in left])


@pytest.mark.parametrize("criterion", get_args(CriterionName))
def test_every_criterion_puts_live_sensors_before_noise(calibration, criterion):
    noise = np.random.default_rng(0).normal(scale=10, size=(len(calibration.signal), 2))
    signal = np.column_stack((noise[:, 0], calibration.signal[:, [0, 3, 6]], noise[:, 1]))
    recording = replace(calibration, signal=signal, channels=("noise 1", "Fz", "Pz", "Oz", "noise 2"))
    result = rank_sensors(load_graph("cecotti-2011"), [recording], criterion, step=2)
    assert sorted(result.ranking) == sorted(recording.channels)
    assert "Pz" in result.ranking[:2]
    assert "noise" not in result.ranking[0]
    assert "noise" in result.ranking[-1]
    assert list(result.curve) == [1, 3, 5]


def test_eight_of_64_sensors_still_spell(cli, real_model):
    person = PEOPLE["iib"]
    real_model("iib", "cecotti-2011")
    (result,) = cli("sensors", *person.calibration, "--keep", 8, "--json").decisions
    assert (result["selected"], len(result["ranking"]), len(result["curve"])) == (result["ranking"][:8], 64, 64)
    few = p300flow.train(person.calibration, graph="cecotti-2011", channels=result["selected"])
    assert text_of(p300flow.spell(person.test, few, repetitions=10, inline=True)) == "HAMPIE"
    assert (
        flash_auc(scored_test(person, few)) >= flash_auc(scored_test(person, real_model("iib", "cecotti-2011"))) - 0.04
    )


def test_too_many_to_keep(cli, data):
    assert_refused(cli("sensors", *PEOPLE["bci2000"].calibration, "--keep", 9), "only 8")
