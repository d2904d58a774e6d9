"""The voter with a language, word cells and planned flashes. The person is simulated."""

import json
from copy import copy
from itertools import combinations
from string import ascii_uppercase

import numpy as np
import pytest

import p300flow
from closed_loop import spell_as_planned
from live import replies
from p300flow.algorithms.flash_planning import REST, next_flash
from p300flow.decoding.language.own_words import read_own_words
from p300flow.decoding.voter import Voter
from p300flow.decoding.voter.pace import Pace
from p300flow.io.lsl.replay import timed_markers
from p300flow.io.sources import simulator
from p300flow.server.frames import End
from p300flow.server.graph.registry import NodeSpec
from p300flow.server.plan import NodePlan
from p300flow.server.worker import snapshot
from p300flow.server.worker.stage import Stage
from p300flow.trials.frames import Decision, Prompt, Score, TrialEnd, TrialStart
from p300flow.trials.layout import Layout
from p300flow.trials.markers.lookup import find_dialect
from typist import Responses, Typist, Way

LAYOUT = Layout((*ascii_uppercase, "_", "BACKSPACE"), 7)
SENTENCES = ["can you open the door", "i would like a cup of tea", "how are you today"]


@pytest.fixture(scope="module")
def responses(model):
    return Responses([p300flow.simulate("ABCDEFGHIJKL", sitting=2, repetitions=15)], model)


def typist_after(responses, way, sentences=SENTENCES):
    typist = Typist(responses, way, np.random.default_rng(0))
    for sentence in sentences:
        typist.type(sentence)
    assert typist.n_right == sum(map(len, sentences))
    return typist


@pytest.mark.parametrize("shift", [-0.4, 0.8])
def test_one_at_a_time_an_unlikely_cell_is_found_whatever_the_level_of_the_scores(responses, shift):
    """With rare targets, the other flashes do not score as they did in the calibration."""
    shifted = copy(responses)
    shifted.fitted = responses.fitted | {"mean": responses.fitted["mean"] - shift}
    typist = typist_after(shifted, Way({"language": "english"}, True, "singly"), ["zak is here"])
    assert np.mean([selection.is_right for selection in typist.selections]) > 0.9


def voter_stage(**settings):
    stage = Stage(NodePlan("vote", NodeSpec("voter", settings), {"in": "scores"}, {"out": "decisions"}))
    stage.node.method = "sum"
    stage.open()
    return stage


def choose(stage, symbols, **details):
    for symbol in symbols:
        frames = TrialStart(0.0, LAYOUT, **details), Score(0.0, (LAYOUT.cell(symbol),), 1.0), TrialEnd(0.0)
        (decision,) = (
            output for frame in frames for _, output in stage.feed(frame, "in") if isinstance(output, Decision)
        )
    return decision


@pytest.mark.slow
def test_word_cells_and_then_planned_flashes_are_faster(responses):
    english = {"language": "english"}
    ways = (
        Way({"language": "english-basic"}, False, "drawn"),
        Way(english, True, "drawn"),
        Way(english, True, "planned"),
    )
    letters, words, planned = (typist_after(responses, way).now for way in ways)
    assert letters > 1.5 * words > 1.5 * 1.15 * planned


@pytest.mark.slow
def test_stated_confidence_holds_under_planning(responses):
    typist = typist_after(responses, Way({"confidence": 0.9}, False, "planned"), SENTENCES * 6)
    stated, right = np.array([selection[2:] for selection in typist.selections if selection.probability]).T
    assert right.mean() > stated.mean() - 0.03


@pytest.mark.slow
def test_a_response_to_one_planned_cell_is_not_taken_for_a_late_one_to_another(tmp_path, monkeypatch):
    """At this pace the next flash lies within the delays that are followed."""
    monkeypatch.setattr(simulator, "FLASH_INTERVAL", 0.125)
    outcomes = spell_as_planned(p300flow.train(p300flow.simulate("QUICK_FOX5")), tmp_path, 0.125, 100)
    assert sum(decision.index == target for decision, target in outcomes) >= 95


@pytest.mark.parametrize(("rows", "columns"), [(6, 6), (7, 8), (1, 7), (2, 2), (20, 20)])
def test_planned_flashes_keep_to_what_suits_a_person(rows, columns):
    random, flashes = np.random.default_rng(0), []
    for _ in range(150):
        probabilities = random.dirichlet(np.full(rows * columns, random.choice([0.02, 5])))
        flash = next_flash(probabilities, columns, flashes[-8:], 1.7, 0.02, random)
        assert len(flash) <= max(rows, columns)
        assert not set(flash) & {cell for earlier in flashes[-REST:] for cell in earlier}
        for first, second in combinations(flash, 2):
            assert np.abs(np.subtract(divmod(first, columns), divmod(second, columns))).max() > 1
        flashes.append(flash)
    assert np.mean([bool(flash) for flash in flashes]) > 0.7


def test_a_plan_parts_the_two_likeliest_cells():
    probabilities = np.full(36, 0.001)
    probabilities[[0, 35]] = 0.483
    first = next_flash(probabilities, 6, [], 1.7, 0.0, np.random.default_rng(0))
    assert {
        len({0, 35} & set(flash))
        for flash in (first, next_flash(probabilities, 6, [first], 1.7, 0.0, np.random.default_rng(0)))
    } == {1}


def test_the_dearer_a_mistake_the_surer_it_stops():
    def confidence(pause):
        pace = Pace()
        for letter in range(60):
            pace.start(began := letter * (5 + pause))
            pace.decide(began + 5, 0.1, 0.97)
        return pace.confidence()

    assert 0.9 < confidence(1) < confidence(8) < 0.99


def test_completions_come_at_the_start_of_a_word_and_in_the_number_asked_for():
    stage = voter_stage(language="english", completions=5)
    assert choose(stage, "THANK ").completions[0] == "you"
    assert len(choose(stage, "Y").completions) == 5
    assert choose(stage, "T", text="a cup of ").completions[0] == "tea"


def test_own_names_are_learnt_kept_and_forgotten(tmp_path):
    path = tmp_path / "words.txt"
    stage = voter_stage(language="english-basic", words=str(path))
    choose(stage, [*"CALL ZQX ", *["BACKSPACE"] * 3, *"ORKA NOW"])
    assert read_own_words(path) == ["CALL ZORKA"]
    stage.feed(End(), "in")
    assert read_own_words(path) == ["CALL ZORKA NOW"]

    again = voter_stage(language="english-basic", words=str(path))
    assert choose(again, "CALL Z").completions[0] == "zorka"
    path.unlink()
    assert "zorka" not in choose(again, "OO Z").completions
    again.feed(Prompt(""), "in")
    assert read_own_words(path) == ["ZOO Z"]


def told(stage, *texts):
    for text in texts:
        stage.feed(Prompt(text), "in")


def test_a_message_counts_once_however_often_it_is_opened_and_half_a_word_never(tmp_path):
    path = tmp_path / "words.txt"
    for text in ("CALL ZORKA TOM", "CALL ZORKA TOM", "CALL ZORKA TOMORROW PL"):
        told(stage := voter_stage(language="english-basic", words=str(path)), text)
        # The front end broke this trial off, and never typed it.
        choose(stage, ["_"], text=text)
        stage.feed(End(), "in")
    assert read_own_words(path) == ["CALL ZORKA TOMORROW"]
    # It is spoken, that is undone, and it is spoken again.
    told(voter_stage(language="english-basic", words=str(path)), "CALL ZORKA TOMORROW", "", "CALL ZORKA TOMORROW", "")
    assert read_own_words(path) == ["CALL ZORKA TOMORROW"]


def test_half_a_word_that_is_cleared_is_not_learnt(tmp_path):
    stage, layout = voter_stage(language="english-basic", words=str(tmp_path / "words.txt")), Layout(("A", "CLEAR"), 2)
    for frame in (TrialStart(0.0, layout, text="CALL ZQ"), Score(0.0, (1,), 1.0), TrialEnd(0.0), Prompt("")):
        stage.feed(frame, "in")
    assert read_own_words(tmp_path / "words.txt") == ["CALL"]


def test_no_word_of_a_long_message_is_forgotten(tmp_path):
    stage = voter_stage(language="english-basic", words=str(tmp_path / "words.txt"))
    told(stage, "ZORKA ", "ZORKA " + "IS HERE " * 300)
    assert choose(stage, "Z", text="").completions[0] == "zorka"
    assert read_own_words(tmp_path / "words.txt") == ["ZORKA" + " IS HERE" * 300]


@pytest.mark.parametrize("is_restarted", [False, True])
@pytest.mark.parametrize(
    "edited", [["OLD", "CALL ZORKA"], ["NEW", "OLD", "CALL ZORKO", "MORE"]], ids=["its own line", "other lines"]
)
def test_a_carers_edit_of_the_words_stands(tmp_path, edited, is_restarted):
    (path := tmp_path / "words.txt").write_text("OLD\n")
    told(stage := voter_stage(language="english-basic", words=str(path)), "CALL ZORKO ")
    path.write_text("\n".join(edited))
    stage = voter_stage(language="english-basic", words=str(path)) if is_restarted else stage
    told(stage, "CALL ZORKO ", "CALL ZORKO NOW ", "")
    expected = [line.replace("ZORKO", "ZORKO NOW") for line in edited] + ["NOW"] * ("MORE" not in edited)
    assert read_own_words(path) == expected


def test_a_restarted_voter_neither_repeats_a_line_nor_predicts_otherwise(tmp_path):
    settings = {"language": "english-basic", "words": str(tmp_path / "words.txt")}
    first = voter_stage(**settings)
    choose(first, "HI ZORKA ")
    saved = snapshot.save(first)
    undisturbed = choose(first, "ZAK Z")
    second = voter_stage(**settings)
    snapshot.restore(second, saved)
    assert choose(second, "ZAK Z") == undisturbed
    assert read_own_words(tmp_path / "words.txt") == ["HI ZORKA ZAK"]


def test_own_words_need_a_language():
    with pytest.raises(p300flow.InputError, match="need a language"):
        Voter(words="words.txt")


def test_keys_that_a_front_end_already_uses_for_other_things_are_passed_over():
    marker = json.dumps({"event": "trial_start", "layout": ["AB"], "text": 3, "words": ["x"], "plan": "B"})
    assert list(find_dialect("json").reader(None).read(marker, 0.0)) == [TrialStart(0.0, Layout(("A", "B"), 2))]


@pytest.mark.slow
def test_over_lsl_a_front_end_is_told_only_what_it_asks_for_and_need_not_follow_the_plan(speller, send):
    rows = [["you", "me", *"CDEF"], *p300flow.simulate("A").trials()[0].layout.as_rows()[1:]]
    recording = p300flow.simulate("[you]S", layout=rows, sitting=1).with_targets([None, None])
    markers = list(timed_markers([recording], find_dialect("json"), 0))
    start = json.loads(markers[0][1]) | {"id": "first", "text": "THANK ", "words": [0, 1], "plan": True}
    markers[:1] = [(0.5, json.dumps({"event": "suggest", "text": "THANK "})), (markers[0][0], json.dumps(start))]
    run = speller("--set", "vote.language=english", graph="json-lsl")
    sender = send(recording, markers, markers="p300flowMarkers", marker_format="string", signal_type="EEG", speed=8)
    run.wait_for(lambda: sender.out.count("decision") == 2)
    suggestion, *plans, word, letter = (json.loads(reply) for reply in replies(sender))
    assert (suggestion["event"], suggestion["completions"][0]) == ("completions", "you")
    assert {(plan["event"], plan["id"], len(plan["flashes"])) for plan in plans} == {("plan", "first", 9)}
    assert [plan["first"] for plan in plans] == list(range(word["flashes"]))
    assert 0 in plans[0]["flashes"][0]
    assert (word["symbol"], letter["symbol"], letter["completions"][0]) == ("you", "S", "so")
    assert run.stop().status == 0
