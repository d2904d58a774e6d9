"""Spelling with no calibration, from other people's model, and adapting; and that learning does not run away.

Letters are decided in order, each from what came before it. The EEG is real, and the noise simulated.
"""

import json
import logging
import os
import sys
import tempfile
from collections import Counter
from itertools import accumulate, cycle, pairwise
from pathlib import Path

import msgspec
import numpy as np
from joblib import Parallel, delayed
from msgspec.structs import replace

import p300flow
from changes import scrambled, with_noise
from cohorts import AKIMPECH, enobio, letters, panel_days
from front_end import Played, corrected_cells, play
from live import SENDER, sender_arguments
from loopback import loopback_configuration
from p300flow.cli.tables import as_table
from p300flow.decoding.training.training import fit_on_people
from p300flow.io.loading import load_recordings
from p300flow.io.lsl.replay import timed_markers
from p300flow.server.graph.graph_file import load_graph
from p300flow.trials.frames import Decision
from p300flow.trials.labelling import with_text
from p300flow.trials.markers.lookup import find_dialect
from people import PEOPLE
from processes import Command
from robustness import spell

RIGHT_LETTERS = 12
LIVE_SPEED = 15
COLUMNS = ("letters", "right", "wrong", "none", "flashes", "right from the fifth", "right once corrected", "wrong then")


def recordings_of(name):
    if name in PEOPLE:
        person = PEOPLE[name]
        return [*load_recordings(person.calibration), *with_text(load_recordings(person.test), person.text)]
    return [letter.recording for letter in letters(name)]


def cells(runs):
    """Of the letters that were attended to, and were not a calibration's."""
    rows = []
    for run in runs:
        standing = corrected_cells([letter.decision for letter in run])
        for (decision, target, _), cell in zip(run, standing, strict=True):
            if target is not None and decision.kind != "calibration":
                outcome = decision.index is not None, decision.index == target, decision.flashes, decision.trial >= 4
                rows.append((*outcome, cell is not None, cell == target))
    typed, right, flashes, is_later, stands, stands_right = np.array(rows, dtype=float).T
    shares = (right, typed - right, 1 - typed), (right[is_later > 0], stands_right, stands - stands_right)
    first, then = ([f"{share.mean():.1%}" for share in group] for group in shares)
    return len(rows), *first, f"{flashes[flashes > 0].mean():.1f}" if flashes.any() else "-", *then


def minutes_to_write(run):
    """Until 12 letters stand right. If the letters run out first, the rest come at the pace of those decided."""
    decisions, times = [letter.decision for letter in run], list(accumulate(letter.seconds for letter in run))
    counts = [
        sum(cell == letter.target for cell, letter in zip(corrected_cells(decisions[:done]), run, strict=False))
        for done in range(1, len(run) + 1)
    ]
    if max(counts) >= RIGHT_LETTERS:
        return next(time for time, count in zip(times, counts, strict=True) if count >= RIGHT_LETTERS) / 60
    first = next((number for number, decision in enumerate(decisions) if decision.flashes), 0)
    typed = sum(letter.decision.index == letter.target for letter in run[first:])
    pace = sum(letter.seconds for letter in run[first:]) / typed if typed else np.inf
    return (times[-1] + (RIGHT_LETTERS - counts[-1]) * pace) / 60


def lab_model(newcomer):
    others = {name: recordings_of(name) for name in AKIMPECH if name != newcomer}
    return fit_on_people(load_graph("default"), others)


def ways_to_start(name):
    logging.disable()
    own = recordings_of(name)
    runs = {"nothing": play(own, learn=True)}
    if name in AKIMPECH:
        lab = lab_model(name)
        most = min(10, len(own) - 2)
        runs |= {
            "the lab's model": play(own, lab),
            "the lab's model, learning": play(own, lab, learn=True),
            "the lab's model and 3 calibration letters": play(own, lab, calibration=3),
            "a calibration that stops by itself": play(own, calibration=len(own) - 2, obeys=True),
            "a ten-letter calibration": play(own, calibration=most),
        }
    return runs


def show_starts():
    people = Parallel(-1)(delayed(ways_to_start)(name) for name in AKIMPECH)
    print("The 13 Akimpech people")
    print(as_table(("starting from", *COLUMNS), [(way, *cells([runs[way] for runs in people])) for way in people[0]]))
    rows = []
    for way in people[0]:
        minutes = [minutes_to_write(runs[way]) for runs in people]
        lengths = [sum(letter.decision.kind == "calibration" for letter in runs[way]) for runs in people]
        rows.append(
            (way, f"{np.median(minutes):.1f}", f"{min(minutes):.1f} to {max(minutes):.1f}", f"{np.mean(lengths):.1f}")
        )
    print(as_table((f"minutes to {RIGHT_LETTERS} right letters", "median", "range", "calibration letters"), rows))
    six = dict(zip(PEOPLE, Parallel(-1)(delayed(ways_to_start)(name) for name in PEOPLE), strict=True))
    rows = [(name, *cells([runs["nothing"]])) for name, runs in six.items()]
    rows.append(("all six", *cells([runs["nothing"] for runs in six.values()])))
    print(as_table(("from nothing", *COLUMNS), [*rows, ("enobio-all", *cells([play(enobio(), learn=True)]))]))


def idle_typed(run):
    standing = corrected_cells([letter.decision for letter in run])
    idle = [
        cell is not None or letter.decision.index is not None
        for cell, letter in zip(standing, run, strict=True)
        if letter.target is None
    ]
    return f"{sum(idle)} of {len(idle)}"


def show_days():
    days, rows = panel_days(), []
    model = p300flow.train(days[0])
    for day in (1, 2):
        ways = {"day 1's model": (model, False), "day 1's model, learning": (model, True), "nothing": (None, True)}
        for way, (start, learn) in ways.items():
            run = play(days[day], start, learn=learn)
            rows.append((day + 1, way, *cells([run]), idle_typed(run)))
    print(as_table(("panel-A, day", "starting from", *COLUMNS, "idle blocks that type"), rows))


def for_minutes(minutes, recordings):
    seconds, taken = 0.0, []
    for recording in recordings:
        taken.append(recording.with_targets([None]))
        if (seconds := seconds + recording.duration) >= 60 * minutes:
            break
    return taken


def after_disturbances(name):
    """For each: how many of its trials typed, and the outcomes and AUC of later letters by the model that is left."""
    logging.disable()
    random = np.random.default_rng(list(name.encode()))
    if name in AKIMPECH:
        own = recordings_of(name)
        calibration, before, test = own[: len(own) // 4], own[len(own) // 4 : len(own) // 2], own[len(own) // 2 :]
        idle = (with_noise(recording, "like EEG", 1, random, alone=True) for recording in cycle(before))
    else:
        days = panel_days()
        attended = [block for block in days[0] if block.trials()[0].target is not None]
        calibration, before, test = attended[:4], attended[4:8], attended[8:]
        idle = cycle(block for day in days for block in day if block.trials()[0].target is None)
    disturbances = {
        "nothing": [],
        "ten idle minutes": for_minutes(10, idle),
        "two minutes of noise": for_minutes(
            2, (with_noise(letter, "pink", 10, random, alone=True) for letter in cycle(before))
        ),
        "five minutes of scrambled markers": for_minutes(5, (scrambled(letter, random) for letter in cycle(before))),
    }
    model, results = p300flow.train(calibration), {}
    for title, disturbance in disturbances.items():
        with tempfile.TemporaryDirectory() as folder:
            run = play([*before, *disturbance], model, learn=True, save_model=Path(folder, "learnt.model"))
            typed = [cell is not None for cell in corrected_cells([letter.decision for letter in run])[len(before) :]]
            results[title] = typed, *spell(test, p300flow.Model.load(Path(folder, "learnt.model")))
    return results


def show_disturbances():
    *people, panel = Parallel(-1)(delayed(after_disturbances)(name) for name in (*AKIMPECH, "panel-A"))
    for heading, group in (
        ("Akimpech, with simulated idling, after", people),
        ("panel-A, really idle, after", [panel]),
    ):
        rows = []
        for title in panel:
            typed, outcomes = ([item for results in group for item in results[title][part]] for part in (0, 1))
            right, flashes = (
                sum(outcome.right for outcome in outcomes),
                np.mean([outcome.flashes for outcome in outcomes]),
            )
            auc = np.mean([results[title][2] for results in group])
            rows.append(
                (title, f"{sum(typed)} of {len(typed)}", f"{right} of {len(outcomes)}", f"{flashes:.1f}", f"{auc:.3f}")
            )
        print(as_table((heading, "typed meanwhile", "right afterwards", "flashes", "AUC"), rows))


def as_one_sitting(recordings):
    """Each run begins at the level where the last one ended, and no trial has a target."""
    parts, events, origin = [], [], 0.0
    for recording in recordings:
        signal = recording.signal.astype(float)
        parts.append(signal - signal[0] + (parts[-1][-1] if parts else 0))
        events += [replace(event, onset=event.onset + origin) for event in recording.events]
        origin += recording.duration
    whole = replace(recordings[0], signal=np.concatenate(parts), events=tuple(events))
    return whole.with_targets([None] * len(whole.trials()))


def spell_live(recordings, model, folder):
    """The decisions as `--json` prints them: of a run over LSL, and of its recording."""
    sitting, options = as_one_sitting(recordings), ("--learn", "--json", *(("--model", model) if model else ()))
    markers = list(timed_markers([sitting], find_dialect("json"), 0))
    streams = {"markers": "p300flowMarkers", "marker_format": "string", "signal_type": "EEG", "speed": LIVE_SPEED}
    run = Command(("run", "json-lsl", "--record", "run.xdf", *options), cwd=folder)
    sender = Command(sender_arguments(folder, sitting, markers, **streams), program=SENDER)
    try:
        sender.wait_for_log("finished")
        run.wait_for_lines(len(recordings))
        run.stop()
    finally:
        run.kill()
        sender.kill()
    return run.decisions, Command(("spell", "run.xdf", "--inline", *options), cwd=folder).finish().decisions


def show_live():
    runs, same = {"nothing": [], "the lab's model": []}, Counter()
    for name in AKIMPECH:
        own = recordings_of(name)
        for way in runs:
            with tempfile.TemporaryDirectory() as folder:
                if model := way != "nothing" and Path(folder, "lab.model"):
                    lab_model(name).save(model)
                live, again = spell_live(own, model, folder)
            same[way] += sum(
                (ours["index"], ours["flashes"]) == (theirs["index"], theirs["flashes"])
                for ours, theirs in zip(live, again, strict=True)
            )
            decisions = (msgspec.convert(facts, Decision) for facts in live)
            runs[way].append(
                [
                    Played(decision, letter.trials()[0].target, 0.0)
                    for decision, letter in zip(decisions, own, strict=True)
                ]
            )
    rows = [(way, *cells(runs[way]), same[way]) for way in runs]
    print(as_table(("over LSL, from", *COLUMNS, "the same from the recording"), rows))


def show_cost():
    """A simulated person, since no recording is long enough."""
    with tempfile.TemporaryDirectory() as folder:
        source = {"type": "simulator", "text": "QUICK_FOX5", "loops": 8}
        Path(folder, "long.json").write_text(json.dumps({"version": 1, "extends": "default", "nodes": {"eeg": source}}))
        run, marks = Command(("run", "long.json", "--learn", "--json"), cwd=folder), []
        try:
            for count in (20, 40, 60, 79):
                run.wait_for_lines(count)
                learner = run.nodes()["learn"]
                marks.append((count, sum(learner.cpu_times()[:2]), learner.memory_info().rss / 2**20))
        finally:
            run.kill()
    rows = [
        (f"{first} to {last}", f"{(used - before) / (last - first):.2f}", f"{memory:.0f}")
        for (first, before, _), (last, used, memory) in pairwise(marks)
    ]
    print(as_table(("letters", "the learner's seconds a letter", "its MiB"), rows))


PARTS = {
    "starts": show_starts,
    "days": show_days,
    "disturbances": show_disturbances,
    "live": show_live,
    "cost": show_cost,
}

if __name__ == "__main__":
    logging.disable()
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["LSLAPICFG"] = loopback_configuration(scratch)
        for part in sys.argv[1:] or PARTS:
            PARTS[part]()
