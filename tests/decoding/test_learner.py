"""Learning during a run. The person is simulated, except where a test takes `data`."""

import json

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

import p300flow
from changes import delayed, scrambled, with_noise
from cohorts import enobio, letters
from front_end import corrected_cells, play
from helpers import assert_refused, kill_and_await, simulated_graph, text_of, write_graph
from live import save
from p300flow.decoding.learner import buffer
from p300flow.decoding.learner.from_model import cut_letters, fit_from_model
from p300flow.decoding.learner.letters import count_flashes
from p300flow.monitor.board import Board
from p300flow.server.plain import encode_array
from p300flow.trials.frames import Correction, Decision
from robustness import spell

TEXT = "HELLO_YOU"
GUESSING = {"vote.abstain": "never"}


@pytest.fixture(scope="module")
def session():
    return p300flow.simulate(TEXT, sitting=3)


@pytest.fixture(scope="module")
def from_nothing(session):
    return p300flow.spell(session, learn=True, inline=True)


def standing(decisions):
    layout = decisions[0].layout
    return "".join("-" if cell is None else layout.symbols[cell] for cell in corrected_cells(decisions))


def filtering_before_the_epocher(folder, **simulator):
    edges = ["slow -> scale -> spatial -> epochs.signal", "epochs -> score"]
    return simulated_graph(folder, {"scale": {"repair": False}}, edges, **simulator)


def each_letter(text, sitting, **options):
    return [p300flow.simulate(symbol, sitting=sitting + place, **options) for place, symbol in enumerate(text)]


def test_from_nothing_it_gives_none_then_letters_and_corrects_the_first(from_nothing):
    assert [decision.reason for decision in from_nothing[:2]] == ["the response has not been learnt yet"] * 2
    assert text_of(from_nothing)[4:] == TEXT[4:]
    assert standing(from_nothing) == TEXT
    flashes = [decision.flashes for decision in from_nothing if decision.symbol]
    assert flashes[0] == 120
    assert np.mean(flashes[-3:]) < 80


@pytest.mark.slow
def test_a_letter_is_decided_by_neither_targets_nor_later_letters_nor_timing(session, from_nothing):
    misled = session.with_targets([0] * len(TEXT))
    assert p300flow.spell(misled, learn=True) == from_nothing
    shorter = replace(session, events=session.events[: 5 * 122])
    assert p300flow.spell(shorter, learn=True, inline=True) == from_nothing[:5]


@pytest.mark.slow
def test_from_nothing_with_single_items_of_another_montage():
    whole = p300flow.simulate("CADBEA", layout="ABCDE", repetitions=20, seed=1)
    # On one row, the columns are single items, and the row lights them all.
    recording = replace(whole, signal=whole.signal[:, 1:6], channels=("a", "b", "c", "d", "e"), unit=None)
    assert standing(p300flow.spell(recording, learn=True, inline=True)) == "CADBEA"


@pytest.mark.slow
def test_the_command_reports_corrections_and_saves_without_overwriting(cli, session, word, tmp_path):
    (tmp_path / "mine.model").write_text("precious")
    run = cli("spell", save(session, tmp_path / "one.xdf"), "--learn", "--save-model", "mine.model", "--json")
    corrections = [correction for line in run.decisions for correction in line.get("corrections", [])]
    assert len(run.decisions) == len(TEXT)
    assert [(fix["trial"], fix["symbol"], fix["index"]) for fix in corrections[:2]] == [(0, "H", 7), (1, "E", 4)]
    assert (tmp_path / "mine.model").read_text() == "precious"
    assert sorted(path.name for path in tmp_path.glob("*.model")) == ["mine-2.model", "mine.model"]
    assert text_of(p300flow.spell(word, tmp_path / "mine-2.model", inline=True)) == "YES"


@pytest.mark.slow
def test_no_response_gives_no_letter_and_no_model(session, tmp_path, caplog):
    random = np.random.default_rng(0)
    unrelated = [scrambled(session, random), with_noise(session, "pink", 3, random, alone=True)]
    decisions = p300flow.spell(unrelated, learn=True, inline=True, save_model=tmp_path / "none.model")
    assert standing(decisions) == "-" * 2 * len(TEXT)
    assert "no response was found" in caplog.text
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_looped_stretch_of_noise_does_not_vouch_for_itself():
    noise = [with_noise(letter, "like EEG", 1, np.random.default_rng(0), alone=True) for letter in each_letter("AB", 5)]
    assert standing(p300flow.spell(noise * 4, learn=True, inline=True)) == "-" * 8


@pytest.mark.slow
def test_a_flat_start_and_a_dead_amplifier_only_cost_their_own_letters(session):
    flat = replace(p300flow.simulate("A"), signal=p300flow.simulate("A").signal * 0)
    assert standing(p300flow.spell([flat, session, flat], learn=True, inline=True)) == f"-{TEXT}-"


@pytest.mark.slow
def test_a_real_run_with_no_response_types_nothing(data):
    assert set(standing(p300flow.spell(enobio(), learn=True, inline=True))) == {"-"}


@pytest.mark.slow
def test_a_real_person_from_nothing(data):
    recordings = [letter.recording for letter in letters("akimpech-07")]
    run = play(recordings, learn=True, settings=GUESSING)
    targets = [letter.target for letter in run]
    assert corrected_cells([letter.decision for letter in run]) == targets
    # The fifth is right only by a guess, at a probability of 0.6.
    assert corrected_cells([letter.decision for letter in play(recordings, learn=True)]) == [
        *targets[:4],
        None,
        *targets[5:],
    ]


@pytest.mark.slow
def test_idling_noise_and_wrong_markers_leave_a_good_model_good(model, session, tmp_path):
    random, test = np.random.default_rng(0), [p300flow.simulate("WATER", sitting=9)]
    trouble = [
        *(with_noise(session, colour, times, random, alone=True) for colour, times in (("like EEG", 1), ("pink", 10))),
        scrambled(session, random),
    ]
    run = play([session, *trouble], model, learn=True, save_model=tmp_path / "after.model")
    assert not [fix for letter in run for fix in letter.decision.corrections if fix.trial >= len(TEXT)]
    play([session], model, learn=True, save_model=tmp_path / "before.model")
    before, after = (spell(test, p300flow.Model.load(tmp_path / f"{name}.model")) for name in ("before", "after"))
    assert after == before
    assert after[1] > spell(test, model)[1] - 0.02


@pytest.mark.slow
@pytest.mark.parametrize("change", ["inverted", "late"])
def test_a_stale_model_is_made_good_again(model, session, change):
    stale = replace(session, signal=-session.signal) if change == "inverted" else delayed(session, 0.3)
    assert text_of(p300flow.spell(stale, model, inline=True))[-2:] != TEXT[-2:]
    assert text_of(p300flow.spell(stale, model, learn=True, inline=True))[-2:] == TEXT[-2:]


@pytest.mark.slow
def test_memory_is_bounded_and_old_letters_are_summed_up(model, session, monkeypatch):
    monkeypatch.setattr(buffer, "MOST_FLASHES", 400)
    monkeypatch.setattr(buffer, "MOST_UNSURE_FLASHES", 300)
    kept, sizes = buffer.LetterBuffer(), []
    for recording in (session, scrambled(p300flow.simulate("ABCD", sitting=4), np.random.default_rng(0))):
        for letter in cut_letters(model.graph, model.decoder_for(model.graph), [recording]):
            kept.add(model.graph, letter)
            kept.label(model.graph)
            sizes.append(len(msgspec.msgpack.encode(kept, enc_hook=encode_array)))
    assert count_flashes(kept.letters) <= 700
    assert max(sizes) < 6 * sizes[0]
    assert [letter.cell for letter in kept.sure()] == [trial.target for trial in session.trials()[-3:]]
    assert kept.earlier.size > 50


@pytest.mark.slow
def test_a_calibration_says_when_it_is_long_enough():
    run = play([p300flow.simulate("QUICK_FOX5_JUMPED_YES", repetitions=10)], calibration=18, obeys=True)
    progress = [letter.decision.facts()["calibration"] for letter in run if letter.decision.calibration]
    assert [step["enough"] for step in progress] == [False] * (len(progress) - 1) + [True]
    assert 3 <= len(progress) < 15
    assert text_of(letter.decision for letter in run).endswith("YES")


@pytest.mark.slow
def test_a_model_from_other_people_spells_for_a_newcomer(cli, tmp_path, word):
    people = {f"person{seed}": {"calibration": [f"{seed}.xdf"]} for seed in (1, 2, 3)}
    for seed in (1, 2, 3):
        save(p300flow.simulate("QUICK", seed=seed), tmp_path / f"{seed}.xdf")
    (tmp_path / "people.json").write_text(json.dumps({"version": 1, "people": people}))
    assert "On 3 people, each held out" in cli("train", "--people", "people.json", "-o", "lab.model").out
    # Ten repetitions give only a best guess from such a model.
    assert text_of(p300flow.spell(word, tmp_path / "lab.model", settings=GUESSING, inline=True)) == "YES"
    longer = p300flow.simulate("YES", sitting=1, repetitions=25)
    assert text_of(p300flow.spell(longer, tmp_path / "lab.model", inline=True)) == "YES"

    short = save(p300flow.simulate("FOX", sitting=5), tmp_path / "short.xdf")
    assert "On 3 held-out letters" in cli("train", short, "--model", "lab.model", "-o", "mine.model").out
    test = [p300flow.simulate("WATERED", sitting=6)]
    theirs, mine = (spell(test, p300flow.Model.load(tmp_path / name))[1] for name in ("lab.model", "mine.model"))
    assert mine > theirs + 0.01


def test_what_cannot_be_learnt_is_refused(cli, tmp_path, model_file):
    (tmp_path / "one.json").write_text(json.dumps({"version": 1, "people": {"only": {"calibration": ["a.xdf"]}}}))
    assert_refused(cli("train", "--people", "one.json", "-o", "lab.model"), "at least two people")
    with pytest.raises(p300flow.InputError, match="needs a model"):
        p300flow.spell("a.xdf")
    with pytest.raises(p300flow.InputError, match="nothing new to save"):
        p300flow.spell("a.xdf", model_file, save_model=tmp_path / "new.model")
    with pytest.raises(p300flow.InputError, match="cannot start from nothing"):
        p300flow.run(filtering_before_the_epocher(tmp_path), learn=True)


@pytest.mark.parametrize(
    ("more", "edges", "kept"),
    [
        ({}, ["spatial -> other"], []),
        (
            {"cut": {"type": "epocher"}},
            ["slow -> cut.signal", "eeg.events -> cut.events", "cut -> other"],
            ["other", "vote"],
        ),
    ],
    ids=["one epocher", "two"],
)
def test_all_that_needs_only_the_one_epocher_is_refitted(tmp_path, more, edges, kept):
    nodes = {"other": {"type": "blda"}, "both": {"type": "combiner"}, **more}
    edges = [*edges, "score -> both.first", "other -> both.second", "both -> vote"]
    path = write_graph(tmp_path, extends="default", nodes=nodes, edges=edges)
    # Too few letters, and of another person.
    start = p300flow.train(p300flow.simulate("AB", seed=1, repetitions=3), graph=path)
    new = fit_from_model(start.graph, start, [p300flow.simulate("QUICK", repetitions=6)])
    assert sorted(name for name in new.fitted if new.fitted[name] is start.fitted[name]) == ["cut"] * bool(kept) + kept


@pytest.mark.slow
@pytest.mark.parametrize("graph", ["rivet-2008", "continuous", "with a side branch"])
def test_other_graphs_calibrate_in_a_run_and_go_on_learning(graph, tmp_path):
    source = {"text": "QUICK5OXYES", "sitting": 0}
    if graph == "continuous":
        path = filtering_before_the_epocher(tmp_path, **source)
    elif graph == "rivet-2008":
        path = write_graph(tmp_path, extends=graph, nodes={"eeg": {"type": "simulator", **source}})
    else:
        nodes = {"raw": {"type": "epocher"}, "count": {"type": "custom_nodes:EpochCounter", "expected": 11 * 120}}
        path = simulated_graph(
            tmp_path, nodes, ["eeg.signal -> raw.signal", "eeg.events -> raw.events", "raw -> count"], **source
        )
    decisions = list(p300flow.run(path, calibrate=8, learn=True, save_model=tmp_path / "new.model", inline=True))
    assert text_of(decisions) == "--------YES"


@pytest.mark.slow
def test_killing_the_learner_or_the_source_changes_no_decision(start, tmp_path):
    graph = simulated_graph(tmp_path, text=TEXT, speed=25)
    run = start("run", graph, "--learn", "--json")
    for lines, name in ((1, "learn"), (3, "learn"), (4, "eeg"), (6, "epochs")):
        run.wait_for_lines(lines)
        kill_and_await(run, name)
    undisturbed = p300flow.run(simulated_graph(tmp_path, text=TEXT), learn=True, inline=True)
    assert run.finish().decisions == [json.loads(json.dumps(decision.facts())) for decision in undisturbed]


def test_the_page_shows_corrections():
    board = Board(None, calibrating=False)
    fixes = [Correction(0, "H", 0, 0.99), Correction(1, "E", 1, 0.99)]
    for decision in (
        Decision(0, None, None, 0, "why"),
        Decision(1, "X", 2, 9),
        Decision(2, "Y", 3, 9, corrections=fixes),
    ):
        board.see(decision)
    assert [(entry.text, entry.reason) for entry in board.entries] == [("H", None), ("E", None), ("Y", None)]
