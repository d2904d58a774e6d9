"""A day that differs from the calibration's: the letters are right, or there are none."""

import numpy as np
import pytest
from msgspec.structs import replace
from scipy.stats import chi2

import p300flow
from changes import COLOURS, amplified, delayed, resampled, with_noise, without
from cohorts import akimpech
from helpers import chunks, feed, simulated_graph, text_of, write_graph
from p300flow import InputError, Model
from p300flow.algorithms.delays import DELAYS, delayed_weights
from p300flow.algorithms.noise import noise_power
from p300flow.algorithms.resampling import Resampler
from p300flow.api import spell_frames
from p300flow.decoding.model.pairing import load_pair
from p300flow.decoding.voter import Voter
from p300flow.server.graph.graph_file import load_graph
from p300flow.trials.frames import Decision, Score, TrialEnd
from p300flow.trials.layout import DEFAULT_LAYOUT


def spell(recordings, model, **settings):
    settings = {key.replace("_", ".", 1): value for key, value in settings.items()}
    return p300flow.spell(recordings, model, settings=settings, inline=True)


def flashes(decisions):
    return sum(decision.flashes for decision in decisions)


@pytest.fixture(scope="module")
def phrase():
    return p300flow.simulate("WATER", repetitions=25, sitting=2)


@pytest.fixture(params=["new", pytest.param("as released", marks=pytest.mark.slow)])
def any_model(request, model):
    """The first release's models lack two arrays."""
    if request.param == "new":
        return model
    fitted = {
        node: {key: array for key, array in arrays.items() if key not in ("power", "delay")}
        for node, arrays in model.fitted.items()
    }
    return Model(model.graph, model.montage, fitted, model.estimate)


@pytest.mark.parametrize("seconds", [-0.12, -0.045, 0.06, 0.12])
def test_a_delay_is_followed_and_reported(any_model, phrase, seconds, caplog):
    assert text_of(spell(delayed(phrase, seconds), any_model)) == "WATER"
    decisions = spell(delayed(phrase, seconds), any_model, vote_confidence=None)
    # The simulated response is broad: 20 ms out, it loses only a twentieth of its score.
    assert decisions[-1].delay == pytest.approx(seconds, abs=0.025)
    assert f"ms {'later' if seconds > 0 else 'earlier'} than in the calibration" in caplog.text


def test_a_delay_that_drifts_and_then_jumps(model):
    text, delays = "DRIFTINGS", [0.02, 0.04, 0.06, 0.08, 0.1, 0.1, 0.1, -0.08, -0.08]
    letters = [p300flow.simulate(letter, repetitions=15, sitting=sitting) for sitting, letter in enumerate(text, 3)]
    decisions = spell(list(map(delayed, letters, delays)), model, vote_confidence=None)
    assert text_of(decisions) == text
    assert [decision.delay for decision in decisions[6:]] == pytest.approx(delays[6:], abs=0.03)


def test_a_known_delay_is_a_setting_that_leaves_the_model_valid(any_model, phrase):
    late = delayed(phrase, 0.4)
    assert text_of(spell(late, any_model)) == "-----"
    told, usual = spell(late, any_model, epochs_delay=0.4), spell(phrase, any_model)
    assert [(own.symbol, own.flashes) for own in told] == [(own.symbol, own.flashes) for own in usual]


def test_a_model_keeps_the_delay_that_it_was_trained_with(calibration, tmp_path):
    model = p300flow.train(delayed(calibration, 0.3), settings={"epochs.delay": 0.3})
    graph = simulated_graph(tmp_path, text="HI")
    assert text_of(p300flow.run(graph, model, inline=True)) == "--"
    assert text_of(p300flow.run(graph, model, settings={"epochs.delay": 0}, inline=True)) == "HI"


def test_moved_weights_score_a_moved_epoch():
    times = np.arange(32)[:, None] / 40

    def wave(peak):
        return np.exp(-0.5 * ((times - peak) / 0.05) ** 2) * [1, -2]

    moved = delayed_weights(wave(0.4), 40)
    matched = [weights @ wave(0.4 + delay).ravel() for weights, delay in zip(moved, DELAYS, strict=True)]
    assert matched == pytest.approx([np.sum(wave(0.4) ** 2)] * len(DELAYS), rel=1e-3)


def test_a_node_that_changes_a_score_is_not_overruled_by_its_other_delays(model, word):
    voter = Voter(abstain="never")
    voter.fitted = model.fitted["vote"]
    frames = [own for own in spell_frames(word, model, inline=True, scores=True) if not isinstance(own, Decision)]
    # Only the top left cell's flashes now look like targets.
    changed = [replace(own, value=2.0 * (0 in own.cells) - 1) if isinstance(own, Score) else own for own in frames]
    ends = [*changed, TrialEnd(99)]
    assert [own.symbol for own in feed(voter, ends) if isinstance(own, Decision)][-1] == "A"


@pytest.mark.parametrize("colour", COLOURS)
def test_noise_alone_types_nothing(any_model, word, colour):
    random = np.random.default_rng(0)
    for times in (1, 10, 100):
        assert text_of(spell(with_noise(word, colour, times, random, alone=True), any_model)) == "---"


def test_more_noise_takes_more_flashes_and_then_gives_its_reason(any_model, phrase):
    random = np.random.default_rng(0)
    clean, noisy, lost = (spell(with_noise(phrase, "white", times, random), any_model) for times in (0, 0.35, 8))
    assert text_of(clean) == text_of(noisy) == "WATER"
    assert flashes(noisy) > 1.5 * flashes(clean)
    assert all("too noisy" in decision.reason for decision in lost)


def test_bursts_cost_only_their_own_flashes(any_model, phrase):
    decisions = spell(with_noise(phrase, "pink", 20, np.random.default_rng(0), bursts=(3, 5)), any_model)
    assert text_of(decisions) == "WATER"


def test_the_cap_comes_off_and_is_put_back(any_model, word):
    off = with_noise(word, "pink", 3, np.random.default_rng(0), alone=True)
    decisions = spell([word, off, word], any_model)
    assert text_of(decisions) == "YES---YES"
    assert flashes(decisions[7:]) == pytest.approx(flashes(decisions[1:3]), rel=0.2)


@pytest.mark.parametrize("gain", [0.05, 0.4, 3, 20])
def test_another_gain_is_followed(any_model, phrase, gain):
    decisions = spell(amplified(phrase, gain), any_model)
    assert text_of(decisions) == "WATER"
    assert flashes(decisions) < 1.8 * flashes(spell(phrase, any_model))


def test_the_noise_estimate_stays_follows_and_recovers():
    usual = (chi2.rvs(4, size=400, random_state=0) / 4).tolist()
    assert np.mean([noise_power(usual[now : now + 128], 4) == 1 for now in range(272)]) > 0.98
    assert noise_power([2.5 * power for power in usual[:128]], 4) == pytest.approx(2.5, rel=0.15)
    assert noise_power([100, *usual[:127]], 4) == 100
    assert noise_power([*usual[:2], *[100] * 126], 4) == 1


@pytest.mark.parametrize("rate", [64, 250, 1000])
def test_another_rate(model, word, rate, caplog):
    decisions, usual = spell(resampled(word, rate), model), spell(word, model)
    assert text_of(decisions) == "YES"
    assert flashes(decisions) == pytest.approx(flashes(usual), rel=0.1)
    assert f"resampled from {rate} Hz to the model's 256 Hz" in caplog.text


@pytest.mark.parametrize("step", [0.25, 250 / 256, 500 / 128])
def test_resampling_keeps_time_and_offsets_whatever_the_chunks(step):
    def signal(times):
        return np.column_stack((1e6 + np.sin(2 * np.pi * 0.1 * times / max(1, step)), np.full(len(times), 7.3)))

    outputs = []
    for sizes in ((2000,), (1, 7, 0, 64)):
        resampler = Resampler(step)
        parts = [resampler.apply(chunk.start, chunk.data) for chunk in chunks(signal(np.arange(2000.0)), sizes)]
        assert [start for start, _ in parts] == np.cumsum([0, *(len(data) for _, data in parts[:-1])]).tolist()
        outputs.append(np.concatenate([data for _, data in parts]))
    np.testing.assert_allclose(*outputs, rtol=0, atol=1e-9)
    np.testing.assert_allclose(outputs[0][30:], signal(step * np.arange(30, len(outputs[0]))), rtol=0, atol=0.01)
    assert np.ptp(outputs[0][:, 1]) == 0


def test_resampling_does_not_alias():
    hum = np.sin(2 * np.pi * 120 * np.arange(5000) / 500)[:, None]
    assert np.abs(Resampler(500 / 128).apply(0, hum)[1][30:]).max() < 0.005


@pytest.mark.parametrize("absent", [["Pz"], ["Fz", "P3", "Oz"]])
def test_a_few_absent_electrodes(model, phrase, absent, caplog):
    assert text_of(spell(without(phrase, absent), model, vote_confidence=None)) == "WATER"
    assert f"lacks the model's channels {', '.join(absent)}" in caplog.text


def test_electrodes_that_are_only_numbered_must_all_be_there(calibration, word):
    names = tuple(f"Channel {number}" for number in range(1, 9))
    model = p300flow.train(replace(calibration, channels=names), graph="cecotti-2011")
    with pytest.raises(InputError, match="lacks the channels Channel 8"):
        spell(replace(word, signal=word.signal[:, 1:], channels=names[:-1]), model)


@pytest.mark.parametrize("graph", ["openvibe-lsl", "openvibe-server", "bci-essentials", "json-lsl", "two-hosts"])
def test_a_live_graph_runs_whichever_decoder_the_model_has(trained, calibration, graph):
    paired, model = load_pair(graph, trained("simulated", calibration, "rivet-2008"), {"vote.method": "bayes"})
    written = load_graph(graph)
    assert [paired.parameters(end) for end in ("eeg", "out")] == [written.parameters(end) for end in ("eeg", "out")]
    assert paired.used_hosts() == written.used_hosts()
    assert paired.parameters("filter") == model.graph.parameters("filter") != written.parameters("filter")
    assert paired.parameters("vote")["method"] == "bayes"


def test_a_model_of_another_decoder_spells_but_a_graphs_own_choice_is_not_overruled(trained, calibration, tmp_path):
    model, graph = trained("simulated", calibration, "rivet-2008"), simulated_graph(tmp_path, text="HI")
    assert text_of(p300flow.run(graph, model, inline=True)) == "HI"
    with pytest.raises(InputError, match="does not fit the model"):
        p300flow.run(graph, model, settings={"filter.high": 12})


@pytest.mark.parametrize(
    "file",
    [
        *(f"latency-differs/early{ms}.csv" for ms in (0, 55, 102)),
        "electrode-missing/no-Fz.csv",
        "other-rate/test256.csv",
    ],
)
def test_a_released_model_on_real_files_of_another_day(data, file):
    model, settings = data / "field/person.model", {"vote.confidence": None}
    decisions = p300flow.spell(data / "field" / file, model, layout=DEFAULT_LAYOUT, settings=settings, inline=True)
    assert text_of(decisions) == "TOPICS"


def test_a_real_person_late_and_with_the_cap_off(data):
    calibration, test = akimpech("akimpech-01")
    model, random = p300flow.train(calibration), np.random.default_rng(0)
    assert text_of(spell([delayed(own, 0.1) for own in test], model)) == "".join(own.target_text() for own in test)
    assert text_of(spell([with_noise(own, "pink", 1, random, alone=True) for own in test], model)) == "-" * 8


@pytest.mark.parametrize(
    ("fault", "place"),
    [
        ("absent", "eeg.signal -> reference -> filter"),
        ("flat", "eeg.signal -> reference -> filter"),
        ("absent", "epochs -> reference -> scale"),
    ],
)
def test_a_reference_leaves_an_absent_electrode_to_the_standardiser(tmp_path, calibration, caplog, fault, place):
    word = p300flow.simulate("YES", sitting=1, repetitions=15)
    graph = write_graph(tmp_path, extends="default", nodes={"reference": {"type": "reference"}}, edges=[place])
    model = p300flow.train(calibration, graph=graph)
    test = replace(word, signal=word.signal[:, 1:], channels=word.channels[1:])
    if fault == "flat":
        test = replace(word, signal=np.where(np.arange(8) == 0, 187.5, word.signal))
    assert "".join(own.symbol or "-" for own in p300flow.spell(test, model, inline=True)) == "YES"
    assert f"The reference does without {word.channels[0]}" in caplog.text
    assert f"{word.channels[0]} has gone bad, and is being rebuilt" in caplog.text
