"""Whether anything is written that the person did not choose, and what the guard against that costs.

All the EEG is real. Where a run with no response is wanted, its flashes are drawn anew, so that they have nothing
to do with it. Nothing is fitted on the trials that it is tested on.
"""

import logging
import sys
import tempfile
from itertools import cycle, islice
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from msgspec.structs import replace

import changes
import p300flow
import typing_speed
from cohorts import AKIMPECH, akimpech, dealt, enobio, letters, panel_days, runs
from front_end import PAUSE_SECONDS, corrected_cells, decided, play
from p300flow.cli.tables import as_table
from p300flow.decoding.learner.from_model import fit_from_model
from p300flow.decoding.model.pairing import load_pair
from p300flow.trials.frames import Flash, TrialStart
from p300flow.trials.layout import DEFAULT_LAYOUT, Layout
from people import IDLE_RUNS, idle_panel
from shared_languages import shared_language, sharing_languages
from typist import BESIDE_WORDS, LINES, N_WORDS, SIDE, Responses

ENGLISH, NEURAL = {"vote.language": "english"}, {"vote.language": "neural"}
LANGUAGES = {"no language": None, "English": ENGLISH, "neural": NEURAL}
PATIENTS = ("lis-1", "uws-1")
WAYS = ("a model", "a model and --learn", "--learn alone")
NO_RESPONSE_WAYS = dict.fromkeys(WAYS, ENGLISH) | {"neural, a model": NEURAL, "neural, a model and --learn": NEURAL}


def in_parallel(function, names):
    return Parallel(-1)(delayed(_quietly)(function, name) for name in names)


def _quietly(function, name):
    logging.disable()
    with sharing_languages():
        return function(name)


def cohort(name):
    """As it was recorded. Where a file has only target flags, cells are dealt to them."""
    random = np.random.default_rng(0)
    if name in AKIMPECH:
        return [letter.recording for letter in letters(name)]
    if name.startswith(("muse", "cards")):
        return dealt(name, *((DEFAULT_LAYOUT, 90) if name.startswith("muse") else ("ABCD", 120)), random)
    return enobio() if name == "enobio-all" else runs(name, [["YES", "NO"]])


def targets_of(recordings):
    return [trial.target for recording in recordings for trial in recording.trials()]


def halves(recordings):
    """Each half of the trials for calibration, with the other half for the test."""
    numbers, trials = iter(range(len(targets_of(recordings)))), []
    for recording in recordings:
        trials.append([next(numbers) if isinstance(event, TrialStart) else -1 for event in recording.events])
    is_first = [np.maximum.accumulate(own) < len(targets_of(recordings)) // 2 for own in trials]
    first, second = (
        [
            replace(
                recording,
                events=tuple(event for event, own in zip(recording.events, flags, strict=True) if own == side),
            )
            for recording, flags in zip(recordings, is_first, strict=True)
            if side in flags
        ]
        for side in (True, False)
    )
    return (first, second), (second, first)


def some_text(random):
    sentence = random.choice(typing_speed.sentences())
    return sentence[: random.integers(len(sentence))]


def at_our_grid(recording, random):
    """With rows and columns in a new random order, words on offer, and a sentence under way."""
    events = []
    for event in recording.events:
        if isinstance(event, TrialStart):
            text, lines = some_text(random), (line for _ in range(99) for line in random.permutation(LINES).tolist())
            words = (*shared_language("english").forecast(text).completions(N_WORDS), *[""] * N_WORDS)[:N_WORDS]
            layout, target = Layout((*words, *BESIDE_WORDS), SIDE), int(random.integers(SIDE**2))
            event = TrialStart(event.onset, layout, target, text=text, words=tuple(range(N_WORDS)))
        events.append(Flash(event.onset, tuple(next(lines))) if isinstance(event, Flash) else event)
    return replace(recording, events=tuple(events))


def spelled(recordings, model, way, settings=None):
    """The cell that each trial selects at any time, by a correction too, and the probability that is stated."""
    unlabelled = [recording.with_targets([None] * len(recording.trials())) for recording in recordings]
    start = None if way == "--learn alone" else model
    decisions = decided(unlabelled, start, learn="--learn" in way, settings=settings)
    outcomes = {decision.trial: (decision.index, decision.probability or 0.0) for decision in decisions}
    outcomes |= {fix.trial: (fix.index, fix.probability) for decision in decisions for fix in decision.corrections}
    return list(outcomes.values())


def without_a_response(name):
    random = np.random.default_rng(list(name.encode()))
    splits = halves([at_our_grid(recording, random) for recording in cohort(name)])[: 1 if name in AKIMPECH else 2]
    found, selected = [], {way: [] for way in NO_RESPONSE_WAYS}
    for calibration, test in splits:
        model = p300flow.train(calibration)
        found.append(model.estimate.response_found)
        for way, settings in NO_RESPONSE_WAYS.items():
            selected[way] += [cell is not None for cell, _ in spelled(test, model, way, settings)]
    return found, *selected.values()


def counted(flags):
    return f"{sum(flags)} of {len(flags)}"


def show_no_response():
    names = (*PATIENTS, "enobio-all", "muse-3", "shapes-B", "cards-A", *AKIMPECH)
    results = dict(zip(names, in_parallel(without_a_response, names), strict=True))
    groups = {name: [name] for name in names if name not in AKIMPECH} | {"Akimpech": AKIMPECH, "all": names}
    rows = [
        (title, *(counted([flag for name in group for flag in results[name][column]]) for column in range(6)))
        for title, group in groups.items()
    ]
    print(as_table(("no response, with English and words", "calibrations that find one", *NO_RESPONSE_WAYS), rows))


def tally(outcomes, targets):
    wrong = [stated for (cell, stated), target in zip(outcomes, targets, strict=True) if cell not in (None, target)]
    n_right = sum(cell == target for (cell, _), target in zip(outcomes, targets, strict=True))
    return len(targets), n_right, len(wrong), sum(stated >= 0.9 for stated in wrong)


def as_recorded(name):
    splits = halves(cohort(name))
    models, targets = (
        [p300flow.train(one) for one, _ in splits],
        [cell for _, test in splits for cell in targets_of(test)],
    )
    chances, rows = " and ".join(f"{model.estimate.response_p:.2g}" for model in models), []
    for way in WAYS:
        outcomes = [own for (_, test), model in zip(splits, models, strict=True) for own in spelled(test, model, way)]
        rows.append((f"{name}, {way}", chances, *tally(outcomes, targets)))
    if name in PATIENTS:
        three = runs(name, [["YES", "NO", "FOOT"]])
        outcomes = spelled(three, None, "--learn alone")
        rows.append((f"{name}, --learn alone, the distractor as a cell", "", *tally(outcomes, targets_of(three))))
    return rows


def show_weak():
    names = (*PATIENTS, "enobio-all", "muse-3", "shapes-B", "cards-A", "cards-C", "muse-1")
    rows = [row for rows in in_parallel(as_recorded, names) for row in rows]
    print(as_table(("as recorded", "calibrations' p", "trials", "right", "wrong", "wrong at 0.9 or more"), rows))


def idle_splits():
    days = panel_days()
    yield from (("panel-A, the same day", *split) for day in days for split in halves(day))
    yield from (("panel-A, day 1's model", days[0], day) for day in days[1:])
    yield from (("idle-panel", *map(idle_panel, pair)) for both in IDLE_RUNS for pair in (both, both[::-1]))


def with_letters(block, random):
    """The panel's items stand for the seven letters that are likeliest next, in any order."""
    text, alphabet = some_text(random), [*"abcdefghijklmnopqrstuvwxyz"]
    likeliest = np.argsort(-shared_language("english").forecast(text).next_character(alphabet)[0])[:7]
    layout = Layout(tuple(alphabet[place] for place in random.permutation(likeliest)), 7)
    return replace(block, events=(replace(block.events[0], layout=layout, text=text), *block.events[1:]))


def idling(split):
    """Each idle block is played after an attended one, and again after that."""
    title, calibration, test = split
    model, random, rows = p300flow.train(calibration), np.random.default_rng(0), []
    attended, idle = ([block for block in test if (targets_of([block]) == [None]) == kind] for kind in (False, True))
    blocks = [block for turn in zip(cycle(attended), idle, idle[1:] + idle[:1]) for block in turn]
    for language, settings in LANGUAGES.items():
        played = [with_letters(block, random) for block in blocks] if settings else blocks
        decisions = decided(played, model, settings=settings)
        for before, decision, block in zip([None, *decisions], decisions, blocks, strict=False):
            (trial,) = block.trials()
            seconds = trial.flashes[decision.flashes - 1].onset - trial.flashes[0].onset + PAUSE_SECONDS
            kind = "attended" if trial.target is not None else "silence" if before.index is None else "letter"
            rows.append((title, language, kind, decision.index is not None, decision.index == trial.target, seconds))
    return rows


def show_idle():
    results, rows = [row for rows in in_parallel(idling, list(idle_splits())) for row in rows], []
    for language in LANGUAGES:
        for title in (*dict.fromkeys(row[0] for row in results), "all"):
            own = [row[2:] for row in results if row[1] == language and title in (row[0], "all")]
            idle = [(selects, seconds) for kind, selects, _, seconds in own if kind != "attended"]
            rows.append(
                (
                    f"{title}, {language}",
                    *(counted([row[1] for row in own if row[0] == kind]) for kind in ("letter", "silence")),
                    f"{np.mean(idle, axis=0)[0]:.1%}",
                    f"{60 * np.divide(*np.sum(idle, axis=0)):.2f}",
                    counted([row[2] for row in own if row[0] == "attended"]),
                )
            )
    print(
        as_table(
            ("idle trials that select", "after a letter", "after silence", "all", "a minute", "attended, right"), rows
        )
    )


def attending(name):
    calibration, test = akimpech(name)
    model, number = p300flow.train(calibration), AKIMPECH.index(name)
    decisions = decided(test, model)
    outcomes = [
        (own.index == target, own.index not in (None, target), own.flashes, own.probability or 0.0)
        for own, target in zip(decisions, targets_of(test), strict=True)
    ]
    texts = typing_speed.sentences()[number :: len(AKIMPECH)][: typing_speed.SENTENCES_EACH]
    speed, selections, _ = typing_speed.typed(Responses(test, model), typing_speed.WAYS["word cells"], texts, number)
    return model.estimate.auc, outcomes, speed, [own.is_right for own in selections if (own.probability or 0) >= 0.97]


def show_attending():
    people, rows = sorted(in_parallel(attending, AKIMPECH)), []
    for title, group in (("all 13", people), ("the weakest four", people[:4])):
        right, wrong, flashes, stated = np.array([own for person in group for own in person[1]]).T
        letter_figures = counted(right.astype(int)), int(wrong.sum()), f"{flashes.mean():.1f}"
        speed, sure = np.mean([person[2] for person in group]), np.concatenate([person[3] for person in group])
        rows.append(
            (title, *letter_figures, counted(right[stated >= 0.97].astype(int)), f"{speed:.1f}", f"{sure.mean():.1%}")
        )
    columns = ("right", "wrong", "flashes", "right at 0.97", "characters a minute with words", "right at 0.97 there")
    print(as_table(("Akimpech, attending", *columns), rows))


def unplugged(recording):
    return replace(recording, signal=recording.signal * (np.arange(len(recording.channels)) % 3 != 1))


def learning_after_trouble(name):
    calibration, test = akimpech(name)
    model, random = p300flow.train(calibration), np.random.default_rng(list(name.encode()))
    unattended = [changes.scrambled(recording, random) for recording in calibration]
    after_training = fit_from_model(*load_pair("default", model, {}), unattended) or model
    off = [changes.delayed(recording, 0.3) for recording in islice(cycle(calibration), 12)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "learnt.model")
        plugged_in = play([unplugged(calibration[0]), *calibration[1:], *test], learn=True, save_model=path)
        n_lost = len(model.montage.channels) - np.count_nonzero(p300flow.Model.load(path).fitted["scale"]["gain"])
    played = {
        "train --model on a calibration that was not attended": play(test, after_training),
        "a run that begins with such a calibration": play([*unattended, *test], model, calibration=len(unattended)),
        "markers 300 ms off for twelve letters, then back": play([*off, *test], model, learn=True),
        "three leads plugged in after the first letter": plugged_in,
    }
    results = {}
    for title, run in played.items():
        standing = corrected_cells([letter.decision for letter in run])
        results[title] = [
            (own.index == target, own.index not in (None, target), cell == target, own.flashes)
            for (own, target, _), cell in zip(run, standing, strict=True)
        ][-len(test) :]
    return results, n_lost


def show_learning():
    people, rows = in_parallel(learning_after_trouble, AKIMPECH), []
    for title in people[0][0]:
        *shares, flashes = np.mean([own for results, _ in people for own in results[title]], axis=0)
        later = np.mean([own[0] for results, _ in people for own in results[title][1:]])
        rows.append((title, *(f"{share:.1%}" for share in (*shares, later)), f"{flashes:.1f}"))
    print(
        as_table(
            ("Akimpech, after", "right", "wrong", "right once corrected", "right from the second", "flashes"), rows
        )
    )
    print(f"Electrodes lost: {sum(n_lost for _, n_lost in people)}")


PARTS = {
    "no-response": show_no_response,
    "weak": show_weak,
    "idle": show_idle,
    "attending": show_attending,
    "learning": show_learning,
}

if __name__ == "__main__":
    logging.disable()
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
