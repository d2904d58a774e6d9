"""Over random grammars and damage, a strong simulated person gets the right letter or none."""

import os
from pathlib import Path

import numpy as np
import pytest

import p300flow
from grammars import damaged, random_markers, random_session
from p300flow.io.formats.marked import with_markers
from p300flow.io.formats.marker_sources import MarkerSource
from p300flow.io.formats.request import Request
from p300flow.trials.frames import TrialStart
from p300flow.trials.markers.lookup import find_dialect

N_GRAMMARS = int(os.environ.get("P300FLOW_GRAMMARS", "60"))
# Repetitions that have lost many markers, and single symbols with a rest after each repetition.
HARD_SEEDS = (152, 162)
QUICK_SEEDS = (*range(6), *HARD_SEEDS)


def read(signal, markers, layout, description=None):
    request = Request(Path("run"), layout=layout, dialect=description and find_dialect(description))
    return with_markers(signal, [MarkerSource("markers", markers)], request)


@pytest.fixture(scope="module")
def strong_model():
    random = np.random.default_rng(1)
    session = random_session(random, n_letters=10)
    onsets, _, cells = zip(*(flash for trial in session.trials for flash in trial), strict=True)
    arrays = {"onsets": onsets, "flashes": cells, "trials": [session.trial_at(onset) for onset in onsets]}
    signal = session.recording(random)
    return p300flow.train(
        p300flow.Recording.from_arrays(
            signal.signal,
            signal.rate,
            layout=session.layout.as_rows(),
            targets=session.targets,
            channels=signal.channels,
            **arrays,
        )
    )


def typed(recording, session, model):
    """The number of the real trial that each typed letter began in, and the letter's cell."""
    if not recording.events:
        return []
    starts = [event.onset for event in recording.events if isinstance(event, TrialStart)]
    decisions = p300flow.spell(recording, model, settings={"vote.confidence": None}, inline=True)
    return [(session.trial_at(at), own.index) for at, own in zip(starts, decisions, strict=True) if own.symbol]


@pytest.mark.parametrize(
    "seed",
    [
        *QUICK_SEEDS,
        *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(N_GRAMMARS) if seed not in QUICK_SEEDS),
    ],
)
def test_the_right_letter_or_none(strong_model, seed):
    random = np.random.default_rng(seed)
    session = random_session(random)
    (markers, grammar), signal = random_markers(session, random), session.recording(random)
    whole, expected = read(signal, markers, session.layout), list(enumerate(session.targets))
    assert typed(whole, session, strong_model) == expected, (grammar, whole.description, whole.why_no_trials)

    broken = damaged(markers, random)
    for description in (None, whole.description):
        recording = read(signal, broken, session.layout, description)
        letters = typed(recording, session, strong_model)
        assert set(letters) <= set(expected), (grammar, recording.description)
        assert len(set(letters)) == len(letters), (grammar, recording.description)
    assert letters, "with the description given, the damage must leave some letter"
