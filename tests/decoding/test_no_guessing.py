"""A fitted voter, and scores that its model does not describe. All are simulated, except where a test takes `data`."""

import json
from itertools import islice
from random import Random

import numpy as np
import pytest
from msgspec.structs import replace

import guessing
import p300flow
from changes import scrambled
from helpers import feed, text_of
from p300flow.decoding.voter import Voter
from p300flow.decoding.voter.decision import Rule, Selection, decide
from p300flow.server.frames import Description
from p300flow.speller.window.pages import main_page
from p300flow.speller.window.presenters import presenter_for
from p300flow.speller.window.settings_file import parse_settings
from p300flow.speller.window.trials import shuffled
from p300flow.trials.frames import Decision, Plan, Score, TrialEnd, TrialStart
from p300flow.trials.layout import DEFAULT_LAYOUT, Layout, parse_layout
from p300flow.trials.learning_frames import Relabelled, Update
from p300flow.trials.markers.lookup import find_dialect, read_marker
from p300flow.trials.markers.reader import CheckedReader

GRID = parse_layout(DEFAULT_LAYOUT)
LINES = [GRID.line(code, rows_first=True) for code in range(1, 13)]
INTERVAL = 0.175


def voter_of(model, **settings):
    voter = Voter(**settings)
    voter.fitted = model.fitted["vote"]
    voter.open()
    feed(voter, [Description(1.0, ())])
    return voter


def lines(random, repetitions=8):
    return [LINES[line] for _ in range(repetitions) for line in random.permutation(12)]


def scores(voter, random, flashes, target=None, *, begins=0, strength=1.0, offset=0.0, spikes=0.0):
    """Skewed noise that drifts. `offset` and `spikes` are in units of a response, and unrelated to the flashes."""
    mean, baseline, noise = (float(voter.fitted[key]) for key in ("mean", "baseline", "noise"))
    effect, level = float(voter.fitted["effects"][0]), 0.0
    for number, cells in enumerate(flashes):
        level = 0.5 * level + 0.87 * (random.gamma(8) - 8) / 8**0.5
        response = strength * (baseline + effect * (target in cells)) * (target is not None and number >= begins)
        stray = effect * (offset + (random.random() < spikes))
        yield Score(INTERVAL * number, cells, mean + response + stray + noise * level)


def trial(voter, frames, layout=GRID, onset=0.0, **details):
    for frame in (TrialStart(onset, layout, **details), *frames, TrialEnd(99.0)):
        for decision in (own for own in feed(voter, [frame]) if isinstance(own, Decision)):
            feed(voter, [TrialEnd(99.0)] * (not isinstance(frame, TrialEnd)))
            return decision
    raise AssertionError("the trial gave no decision")


@pytest.mark.parametrize("oddity", [{}, {"offset": 0.5}, {"spikes": 0.2}], ids=["plain", "offset", "spikes"])
def test_with_no_attention_a_sharp_prior_selects_no_more_than_chance_allows(model, oddity):
    voter, random = voter_of(model, language="english-basic", chance=0.05), np.random.default_rng(0)
    selected = []
    for _ in range(100):
        voter._selected_at = None
        selected.append(trial(voter, scores(voter, random, lines(random, 4), **oddity), text="I WANT SOMETHIN").index)
    assert np.mean([cell is not None for cell in selected]) <= 0.05
    voter = voter_of(model, language="english-basic", abstain="never")
    assert trial(voter, scores(voter, random, lines(random, 1), **oddity), text="I WANT SOMETHIN").index is not None


@pytest.mark.slow
@pytest.mark.parametrize("singly", [False, True])
def test_planned_flashes_do_not_chase_scores_that_are_all_too_high(model, singly):
    voter, random, n_selected = voter_of(model, language="english-basic", chance=0.05), np.random.default_rng(0), 0
    for _ in range(150):
        planned, voter._selected_at = [], None
        heard = feed(voter, [TrialStart(0.0, GRID, text="I WANT SOMETHIN", plan=7, singly=singly)])
        flashes = scores(voter, random, (planned[number] for number in range(80)), offset=0.4)
        while not (decisions := [own for own in heard if isinstance(own, Decision)]):
            for plan in (own for own in heard if isinstance(own, Plan)):
                planned[plan.first :] = plan.flashes
            heard = feed(voter, [next(flashes, TrialEnd(99.0))])
        assert (max(map(len, planned)) == 1) == singly
        n_selected += decisions[0].index is not None
    assert n_selected <= 0.05 * 150


@pytest.mark.slow
@pytest.mark.parametrize("grid", ["YES NO", "YES NO CALL"])
@pytest.mark.parametrize("lure", ["choices", "rhythm"])
def test_a_few_choices_one_at_a_time_come_by_chance_no_more_than_allowed(model, grid, lure):
    """Unasked, every choice draws a full response, since the fillers look different. Or every third flash does."""
    settings = parse_settings(f"one_at_a_time = true\ngrid = ['{grid}']")
    page, voter, random = main_page(settings, []), voter_of(model, chance=0.05), np.random.default_rng(0)
    order, effect = shuffled(presenter_for(settings).repetition(page), Random(0)), float(voter.fitted["effects"][0])

    def choice(target):
        voter._selected_at = None
        flashes = [tuple(cell for cell in flash if cell >= 0) for flash in islice(order, 80)]
        made = list(scores(voter, random, flashes, target))
        lured = (bool(cells) if lure == "choices" else not number % 3 for number, cells in enumerate(flashes))
        if target is None:
            made = [
                replace(own, value=own.value + effect * is_lured) for own, is_lured in zip(made, lured, strict=True)
            ]
        return trial(voter, made, Layout(tuple(page.symbols), page.columns)).index

    assert [choice(1) for _ in range(10)].count(1) >= 8
    assert sum(choice(None) is not None for _ in range(100)) <= 5


def test_more_is_asked_after_silence_than_in_the_middle_of_a_word(model):
    def flashes(before, pause=2.0, **settings):
        voter = voter_of(model, language="english-basic", **settings)
        first = trial(voter, scores(voter, np.random.default_rng(0), lines(np.random.default_rng(0)), before))
        assert first.index == before
        random, start = np.random.default_rng(1), first.onset + pause
        decision = trial(voter, scores(voter, random, lines(random), 6), onset=start, text="I WANT SOMETHIN")
        assert decision.symbol == "G"
        return decision.flashes

    assert flashes(3) < flashes(None) < flashes(None, chance=1e-4)
    assert flashes(3) < flashes(3, pause=60.0) == flashes(3, abstain="strict")


def test_a_cell_that_cannot_be_taken_back_needs_the_strongest_evidence(model):
    def decision(seed, irreversible, n_flashes=None):
        voter, random = voter_of(model), np.random.default_rng(seed)
        return trial(voter, scores(voter, random, lines(random, 20)[:n_flashes], 7), irreversible=irreversible)

    usual, marked = ([decision(seed, cells) for seed in range(8)] for cells in ((), (7, 8)))
    assert text_of(usual) == text_of(marked) == "H" * 8
    assert min(own.probability for own in usual) < 0.995 <= min(own.probability for own in marked)
    assert text_of(decision(seed, (7, 8), own.flashes - 1) for seed, own in enumerate(marked)) == "-" * 8
    assert [decision(seed, (8,)).flashes for seed in range(8)] == [own.flashes for own in usual]


@pytest.mark.slow
def test_such_a_cell_comes_by_chance_at_most_once_in_500_trials(model):
    """Scores as large as responses keep coming, and the usual cells are let through far more easily."""
    voter, random, layout = voter_of(model, chance=0.5), np.random.default_rng(0), Layout(("YES", "NO", "A", "B"), 4)
    symbols = []
    for _ in range(1500):
        flashes = [(int(cell),) for _ in range(8) for cell in random.permutation(4)]
        symbols.append(trial(voter, scores(voter, random, flashes, spikes=0.25), layout, irreversible=(0, 1)).symbol)
    assert symbols.count("YES") + symbols.count("NO") <= 3 < 20 < symbols.count("A") + symbols.count("B")


@pytest.mark.parametrize(
    ("listed", "cells"), [([2, "A"], (0, 2)), (None, ()), ("mine", ()), ([9], None), (["Z"], None), ([[0]], None)]
)
def test_a_front_end_marks_such_cells_by_number_or_symbol(listed, cells):
    marker = json.dumps({"event": "trial_start", "layout": ["ABC"], "irreversible": listed})
    starts = list(read_marker(find_dialect("json").reader(None), marker, 0.0))
    assert [start.irreversible for start in starts] == ([] if cells is None else [cells])


def test_a_person_who_thinks_first_does_not_pay_for_those_flashes(model):
    voter, flashes = voter_of(model, abstain="strict"), {0: [], 69: []}
    for seed in range(15):
        for begins, counts in flashes.items():
            random = np.random.default_rng(seed)
            decision = trial(voter, scores(voter, random, lines(random, 20), seed, begins=begins))
            assert decision.index == seed
            counts.append(decision.flashes - begins)
    assert np.mean(flashes[69]) < 1.4 * np.mean(flashes[0])


@pytest.mark.slow
def test_stated_probabilities_hold_for_responses_of_other_sizes(model):
    voter, random, outcomes = voter_of(model), np.random.default_rng(0), []
    for target in random.integers(36, size=400).tolist():
        flashes, strength = lines(random, random.integers(3, 9)), random.uniform(0.2, 1.5)
        decision = trial(voter, scores(voter, random, flashes, target, strength=strength))
        outcomes += [(decision.probability, decision.index == target)] * (decision.index is not None)
    stated, right = np.array(outcomes).T
    assert len(outcomes) > 200
    assert right.mean() > stated.mean() - 0.02
    assert right[stated >= 0.97].mean() >= 0.96


def test_a_short_calibration_states_less_and_one_with_no_response_needs_the_strongest_evidence(model):
    def decisions(z, repetitions, **settings):
        voter, random = voter_of(model, confidence=None, **settings), np.random.default_rng(0)
        voter.fitted = voter.fitted | {"response_z": np.array(z)}
        return [trial(voter, scores(voter, random, lines(random, repetitions), 7)) for _ in range(20)]

    short, long = ([own.probability or 0 for own in decisions(z, 5)] for z in (2.5, 20.0))
    assert np.mean(short) < np.mean(long)
    assert decisions(2.5, 2, abstain="never") == decisions(20.0, 2, abstain="never")
    few, many = decisions(1.0, 4), decisions(1.0, 20)
    assert {own.kind for own in few if own.symbol is None} == {"no_response"}
    assert min(own.probability for own in few + many if own.symbol) >= 0.995
    assert text_of(few).count("H") < text_of(many).count("H") == 20


def test_a_decision_depends_on_nothing_but_its_arguments(model):
    voter, random = voter_of(model, confidence=None), np.random.default_rng(0)
    feed(voter, [TrialStart(0.0, GRID), *scores(voter, random, lines(random), 5)])
    arguments = voter._trial.likelihood, voter._trial.prior, voter._conditions
    assert decide(*arguments, Rule("bayes", None, 0.5, 0.03), is_over=False) is None
    first, again = (decide(*arguments, Rule("bayes", 0.97, 0.5, 0.03), is_over=False) for _ in range(2))
    assert first == again == Selection(5, first.probability)
    assert decide(*arguments, Rule("bayes", None, 0.5, 1e-30), is_over=True).sentence


@pytest.mark.parametrize(("odds", "irreversible", "symbols"), [(1e3, (), ["B"]), (5.0, (), []), (1e9, (1,), [])])
def test_a_correction_fills_in_a_silent_trial_only_on_its_own_evidence(model, odds, irreversible, symbols):
    voter = voter_of(model)
    trial(voter, [], serial=1, irreversible=irreversible)
    feed(voter, [Update(relabelled=[Relabelled(1, 1, 0.999, odds)])])
    assert [fix.symbol for fix in trial(voter, [], serial=2).corrections] == symbols


@pytest.mark.parametrize(("irreversible", "symbols"), [((), ["B"]), ((5,), [])])
def test_no_correction_leads_away_from_a_cell_that_cannot_be_taken_back(model, irreversible, symbols):
    voter, random = voter_of(model), np.random.default_rng(0)
    attended = scores(voter, random, lines(random, 15), 5, strength=1.5)
    assert trial(voter, attended, serial=1, irreversible=irreversible).index == 5
    feed(voter, [Update(relabelled=[Relabelled(1, 1, 0.999, 1e9)])])
    assert [fix.symbol for fix in trial(voter, [], serial=2).corrections] == symbols


@pytest.mark.parametrize(("between", "chance"), [([], 0.15), ([Description(1.0, (), segment=1)], 0.03)])
def test_a_new_segment_does_not_count_as_straight_after_a_selection(model, between, chance):
    voter, random = voter_of(model, language="english-basic"), np.random.default_rng(0)
    assert trial(voter, scores(voter, random, lines(random), 7)).symbol == "H"
    feed(voter, [*between, TrialStart(20.0, GRID)])
    assert voter._trial.rule.chance == pytest.approx(chance)


@pytest.mark.parametrize(
    ("settings", "guesses"), [({}, False), ({"abstain": "never"}, True), ({"method": "sum"}, True)]
)
def test_with_no_model_of_its_scores_the_voter_guesses_only_if_it_is_asked_to(model, settings, guesses):
    voter, random = Voter(**settings), np.random.default_rng(0)
    decisions = [trial(voter, scores(voter_of(model), random, lines(random, 2))) for _ in range(10)]
    assert {own.symbol is not None for own in decisions} == {guesses}
    assert guesses or "no model of these scores" in voter.findings["letters"].problem


@pytest.mark.parametrize("n_before", [5, 12])
def test_live_markers_with_a_pause_are_judged_before_an_early_stop(model, n_before):
    """The end of one letter and the start of the next were lost."""
    voter, random = voter_of(model), np.random.default_rng(0)
    reader = CheckedReader(find_dialect("json").reader(None))
    made = [
        replace(score, onset=score.onset + 4 * (number >= n_before))
        for number, score in enumerate(scores(voter, random, lines(random), 7, strength=1.5))
    ]
    markers = [
        (0.0, {"event": "trial_start", "layout": GRID.as_rows()}),
        *((score.onset, {"event": "flash", "symbols": score.cells}) for score in made),
        (made[-1].onset, {"event": "trial_end"}),
    ]
    start, *_, end = (frame for onset, marker in markers for frame in reader.read(json.dumps(marker), onset))
    (decision,) = (own for own in feed(voter, [start, *made, end]) if isinstance(own, Decision))
    assert (decision.symbol, decision.kind) == (None, "pause")


@pytest.mark.parametrize(("strength", "kind"), [(0, "faulty_stream"), (1.5, None)])
def test_a_fault_of_the_stream_is_not_blamed_on_the_person(model, strength, kind):
    voter, random = voter_of(model), np.random.default_rng(0)
    made = list(scores(voter, random, lines(random), 7, strength=strength))
    frames = [TrialStart(0.0, GRID), *made, TrialEnd(made[-1].onset, stream_fault="samples were lost")]
    (decision,) = (own for own in feed(voter, frames) if isinstance(own, Decision))
    assert (decision.kind, decision.reason) == (kind, kind and "no response was seen, but samples were lost")


def test_a_front_end_that_rests_between_repetitions_is_still_stopped_early(model):
    voter, random = voter_of(model), np.random.default_rng(0)
    made = enumerate(scores(voter, random, lines(random), 7))
    decision = trial(voter, (replace(score, onset=score.onset + 3 * (number // 12)) for number, score in made))
    assert decision.symbol == "H"
    assert decision.flashes < 72


def test_a_calibration_says_whether_it_found_a_response(model, calibration, word, tmp_path, caplog):
    assert model.estimate.response_found
    assert "A response was found (p < 0.001)" in model.estimate.report()
    empty = p300flow.train(scrambled(calibration, np.random.default_rng(0)))
    assert (empty.estimate.response_found, empty.estimate.is_ready) == (False, False)
    assert empty.estimate.response_p > 0.01
    assert empty.estimate.report().startswith("No response was found")
    assert "says nothing of whether the person is aware" in empty.estimate.warnings[-1]
    decisions = p300flow.spell(word, empty, settings={"vote.language": "english-basic"}, inline=True)
    assert (text_of(decisions), decisions[0].kind) == ("---", "no_response")
    assert "No response was found in this calibration" in caplog.text


@pytest.mark.parametrize(("auc", "found"), [(0.46, False), (0.53, False), (0.65, True)])
def test_an_older_model_is_judged_by_what_it_holds(model, tmp_path, auc, found):
    fitted = model.fitted | {"vote": {key: own for key, own in model.fitted["vote"].items() if key != "response_z"}}
    older = p300flow.Model(model.graph, model.montage, fitted, replace(model.estimate, auc=auc, response_z=None))
    older.save(tmp_path / "older.model")
    loaded = p300flow.Model.load(tmp_path / "older.model")
    assert loaded.estimate.response_found is voter_of(loaded).facts["response_found"] is found


@pytest.mark.parametrize("name", guessing.PATIENTS)
def test_nothing_is_guessed_for_a_patient_whose_eeg_only_tells_rare_from_frequent(data, name):
    for calibration, test in guessing.halves(guessing.cohort(name)):
        model = p300flow.train(calibration)
        assert not model.estimate.response_found
        assert set(text_of(p300flow.spell(test, model, inline=True))) == {"-"}


@pytest.mark.slow
def test_a_weak_but_real_response_still_writes(data):
    (calibration, test), _ = guessing.halves(guessing.cohort("muse-1"))
    model = p300flow.train(calibration)
    n_trials, n_right, n_wrong, _ = guessing.tally(guessing.spelled(test, model, "a model"), guessing.targets_of(test))
    assert model.estimate.response_found
    assert n_right >= n_trials / 3
    assert n_wrong <= 1
