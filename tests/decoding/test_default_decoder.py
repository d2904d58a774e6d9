import numpy as np
import pytest
from msgspec.structs import replace
from sklearn.metrics import roc_auc_score

import p300flow
from helpers import feed, text_of
from p300flow.algorithms.evidence import STRENGTH_PRIOR, STRENGTHS, beside, fit_score_model
from p300flow.algorithms.simulation import SimulatedPerson
from p300flow.decoding.training.scores import flash_auc, letter_accuracy
from p300flow.decoding.voter import Voter
from p300flow.io.loading import load_recordings
from p300flow.server.frames import Description
from p300flow.trials.frames import Decision, Score, TrialEnd, TrialStart
from p300flow.trials.layout import DEFAULT_LAYOUT, parse_layout
from p300flow.trials.recording import lit_cells
from people import IDLE_RUNS, PEOPLE, idle_panel, scored_test, single_item_auc

GRID = parse_layout(DEFAULT_LAYOUT)


def spell(recording, model, **voter):
    return p300flow.spell(recording, model, settings={f"vote.{key}": own for key, own in voter.items()}, inline=True)


def test_on_six_people_it_keeps_up_with_the_best_peer_of_each(real_model):
    tests = [scored_test(person, real_model(name)) for name, person in PEOPLE.items()]
    for test, person in zip(tests, PEOPLE.values(), strict=True):
        assert flash_auc(test) >= person.best_peer_auc - 0.015
    assert np.mean([flash_auc(test) for test in tests]) > 0.878
    assert np.mean([letter_accuracy(test)[0] for test in tests]) >= 0.54
    assert ["poor" in str(p300flow.Model.load(real_model(name)).estimate) for name in PEOPLE] == [
        n == "s6" for n in PEOPLE
    ]


def test_most_of_a_response_is_kept_while_an_amplifier_settles(calibration, model, word):
    """Its offset swings by millivolts, once in ten seconds, as at the start of some real runs."""
    times = np.arange(len(word.signal))[:, None] / word.rate
    swinging = replace(word, signal=word.signal + np.linspace(6000, 9000, 8) * np.sin(0.6 * times))
    is_target = [trial.target in flash.cells for trial in word.trials() for flash in trial.flashes]
    taken_out, left_in = (
        roc_auc_score(is_target, [score.value for trial in p300flow.scores(swinging, own) for score in trial])
        for own in (model, p300flow.train(calibration, settings={"scale.drift": None}))
    )
    assert (taken_out > 0.8, left_in < 0.6) == (True, True)


def test_single_items_at_the_panel_keep_up_with_the_best_peer(data):
    assert np.mean([single_item_auc(*pair) for runs in IDLE_RUNS for pair in (runs, runs[::-1])]) > 0.97


def test_stopping_on_real_recordings(real_model):
    names, flashes = ("iib", "bci2000", "s4", "s8"), {}
    text = "".join(PEOPLE[name].text for name in names)
    for abstain in ("never", "idle"):
        decisions = [own for name in names for own in spell(PEOPLE[name].test, real_model(name), abstain=abstain)]
        assert np.mean([own.symbol == letter for own, letter in zip(decisions, text, strict=True)]) >= 0.95
        flashes[abstain] = np.mean([own.flashes for own in decisions])
    assert flashes["never"] <= 38
    # What the test against chance may cost.
    assert flashes["idle"] <= 1.12 * 38


def test_strict_abstention_on_people_who_idle(data):
    idle, attended = [], []
    for one, other in (pair for runs in IDLE_RUNS for pair in (runs, runs[::-1])):
        blocks = idle_panel(other)
        for block, decision in zip(
            blocks, spell(blocks, p300flow.train(idle_panel(one)), abstain="strict"), strict=True
        ):
            target = block.trials()[0].target
            (idle if target is None else attended).append(decision.index == target)
    assert np.mean(idle) >= 0.8
    assert np.mean(attended) >= 0.85


def test_it_stops_early_only_where_the_front_end_can(model, word):
    hasty, careful = (spell(word, model, confidence=confidence) for confidence in (0.6, 0.999))
    assert all(0.6 <= own.probability < 0.999 for own in hasty)
    assert sum(own.flashes for own in hasty) < sum(own.flashes for own in careful) < 360
    for decisions in (spell(replace(word, can_stop=False), model), spell(word, model, confidence=None)):
        assert [(own.symbol, own.flashes) for own in decisions] == [(letter, 120) for letter in "YES"]


def test_a_person_who_attends_to_nothing(model):
    recording = p300flow.simulate("ABC", repetitions=20, sitting=1)
    person = SimulatedPerson(256, seed=0, sitting=1)
    for flash in (flash for trial in recording.trials() for flash in trial.flashes):
        person.see(flash.onset, is_target=False)
    idle = replace(recording, signal=person.read(len(recording.signal)))
    assert [own.reason for own in spell(idle, model, abstain="strict")] == [
        "the person does not seem to be attending"
    ] * 3
    assert "-" not in text_of(spell(idle, model, abstain="never"))
    assert "-" not in text_of(spell(idle, model, abstain="strict", repetitions=20))


def scores_of_letters(random, n_letters, repetitions, varying=False):
    """Scores that follow the voter's model: weaker after a target, and a little up beside it."""
    for _ in range(n_letters):
        target = int(random.integers(36))
        codes = [int(code) + 1 for _ in range(repetitions) for code in random.permutation(12)]
        cells = [GRID.line(code, rows_first=True) for code in codes]
        lit = lit_cells(cells, 36)
        own, near = lit[:, target], beside(lit, 6)[:, target]
        strength = random.choice(STRENGTHS, p=STRENGTH_PRIOR) if varying else 1
        response = 1.4 * own - 0.8 * (own & np.r_[False, own[:-1]]) + 0.3 * near
        values = -0.7 + strength * response + random.normal(size=len(own))
        yield target, cells, values, own, near


def test_the_voter_finds_the_effects_and_its_confidence_is_honest():
    random = np.random.default_rng(0)
    *_, values, own, near = zip(*scores_of_letters(random, 200, 10), strict=True)
    values, own, near = map(np.concatenate, (values, own, near))
    fitted = fit_score_model(values, 0.2 * np.arange(len(values)), own, near, np.arange(len(values)))
    assert fitted.effects == pytest.approx([1.4, -0.8, 0, 0.3], abs=0.1)

    voter, outcomes = Voter(repetitions=3), []
    voter.fitted = fitted._asdict()
    for target, cells, values, *_ in scores_of_letters(random, 500, 3, varying=True):
        scores = [Score(0.2 * index, *pair) for index, pair in enumerate(zip(cells, values.tolist(), strict=True))]
        frames = feed(voter, [Description(1, ()), TrialStart(0, GRID), *scores, TrialEnd(9)])
        outcomes += [(own.probability, own.index == target) for own in frames if isinstance(own, Decision)]
    stated, right = np.array(outcomes).T
    for chosen in (stated < 0.6, stated >= 0.6):
        assert right[chosen].mean() == pytest.approx(stated[chosen].mean(), abs=0.08)


@pytest.mark.parametrize("fault", ["flat", "loose", "spikes", "missing"])
def test_a_channel_that_goes_bad_after_the_calibration(real_model, fault, tmp_path):
    person = PEOPLE["bci2000"]
    (recording,), random = load_recordings(person.test), np.random.default_rng(0)
    signal = recording.signal.copy()
    noise = random.normal(size=len(signal))
    signal[:, 3] = {
        "flat": -187_500,
        "loose": 500 * noise,
        "spikes": signal[:, 3] + 20_000 * (noise > 2.8),
        "missing": np.nan,
    }[fault]
    spoilt = person._replace(test=[replace(recording, signal=signal)])
    model = real_model("bci2000")
    assert flash_auc(scored_test(spoilt, model)) > flash_auc(scored_test(person, model)) - 0.025


def test_the_language_saves_flashes_and_offers_completions(model):
    recording = p300flow.simulate("THANK YOU", sitting=1, repetitions=20)
    plain, helped = spell(recording, model), spell(recording, model, language="english")
    assert text_of(plain) == text_of(helped) == "THANK_YOU"
    assert sum(own.flashes for own in helped) < 0.85 * sum(own.flashes for own in plain)
    assert "thank" in helped[3].completions


@pytest.mark.slow
def test_adaptation_improves_a_short_calibration_and_leaves_the_file_alone(cli, data, tmp_path):
    person = PEOPLE["iib"]
    model = p300flow.train(load_recordings(person.calibration[0])[0].with_targets([2, 0, None]))
    assert flash_auc(scored_test(person, model, {"score.adapt": True})) > flash_auc(scored_test(person, model)) + 0.02
    model.save(tmp_path / "short.model")
    saved = (tmp_path / "short.model").read_bytes()
    assert (
        "letters learnt from" in cli("spell", *person.test, "--model", "short.model", "--set", "score.adapt=true").err
    )
    assert (tmp_path / "short.model").read_bytes() == saved
