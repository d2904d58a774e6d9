import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import feed
from p300flow.algorithms.metrics import complete_repetitions, repetition_numbers
from p300flow.decoding.voter import Voter
from p300flow.decoding.voter.likelihood import TrialLikelihood
from p300flow.server.frames import Description, End, Gap
from p300flow.trials.frames import Decision, Score, TrialEnd, TrialStart
from p300flow.trials.layout import parse_layout
from p300flow.trials.recording import lit_cells

GRID = parse_layout([["A", "é", "BACKSPACE"], ["D", "E", "F"]])
PARADIGMS = {
    "rows and columns": [GRID.line(code, rows_first=True) for code in range(1, 6)],
    "single items": [(cell,) for cell in range(6)],
    "checkerboard": [(0, 2, 4), (1, 3, 5), (0, 5), (1, 2), (3, 4)],
}
LINES = PARADIGMS["rows and columns"]
START, STOP = TrialStart(0, GRID), TrialEnd(9)


def attending(cell, flashes=LINES, strength=1.0):
    return [Score(0, cells, strength if cell in cells else -strength) for cells in flashes]


def decide(frames, can_stop=True, **parameters):
    outputs = feed(
        Voter(**{"method": "sum"} | parameters), [Description(50, ("a",), can_stop=can_stop), *frames, End()]
    )
    return [frame for frame in outputs if isinstance(frame, Decision)]


@pytest.mark.parametrize("flashes", PARADIGMS.values(), ids=PARADIGMS)
def test_every_symbol_of_any_paradigm(flashes):
    decisions = decide([frame for cell in range(6) for frame in (START, *attending(cell, flashes), STOP)])
    assert [(own.trial, own.index, own.symbol) for own in decisions] == [(n, n, GRID.symbols[n]) for n in range(6)]


@pytest.mark.parametrize("can_stop", [True, False])
@pytest.mark.parametrize("flashes", PARADIGMS.values(), ids=PARADIGMS)
def test_exactly_the_first_repetitions_count(flashes, can_stop):
    frames = [START, *attending(1, flashes * 2), *attending(4, flashes * 3, strength=9), STOP]
    (decision,) = decide(frames, can_stop, repetitions=2)
    assert (decision.symbol, decision.flashes) == ("é", 2 * len(flashes))


@given(st.sampled_from(list(PARADIGMS.values())), st.randoms())
def test_the_voter_and_the_reports_count_repetitions_alike(paradigm, random):
    flashes = random.sample(paradigm * 4, 4 * len(paradigm))
    trial, numbers = TrialLikelihood.empty(GRID, may_idle=False), []
    for cells in flashes:
        numbers.append(trial.repetition_of(Score(0, cells, 1.0)))
        trial.add(Score(0, cells, 1.0), None)
    assert numbers == repetition_numbers(lit_cells(flashes, 6)).tolist()
    assert trial.complete_repetitions() == complete_repetitions(lit_cells(flashes, 6))


def test_a_lost_epoch_leaves_the_rest_to_decide():
    (decision,) = decide([START, Score(0, LINES[0], None, "lost"), *attending(2), STOP])
    assert (decision.symbol, decision.flashes) == ("BACKSPACE", 5)


@pytest.mark.parametrize(
    ("frames", "reason"),
    [
        ([START, STOP], "no flashes"),
        ([START, *attending(0)[:2], STOP], "do not single out"),
        ([START, *attending(0), *[Score(0, (0,), None, "why")] * 6, STOP], "could not be scored: why"),
        ([START, *attending(0)], "ended in mid-trial"),
        ([START, *attending(0), TrialEnd(9, problem="cable")], "cable"),
        ([START, *attending(0), Gap("frames were lost"), *attending(1), STOP], "frames were lost"),
        ([*attending(0), STOP], "start was lost"),
        ([START, Score(0, (6,), 1.0), STOP], "outside the layout"),
    ],
)
def test_a_trial_that_cannot_be_decided_ends_in_one_none(frames, reason):
    (decision,) = decide(frames)
    assert (decision.symbol, decision.index) == (None, None)
    assert reason in decision.reason
